"""`logpp dataone CONFIG --only changes`: what it asks of a server, and running beside a harvest."""

import fcntl
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from dataone.mock import Object
from support import BIN, error, run

from logpp_filters.dataone import Caller, open_index, search


@pytest.fixture
def config(node, tmp_path):
    """A harvested node that trusts us. Each of its five objects has four events."""
    node.fill(20).token = "trusted"
    (tmp_path / "token").write_text(node.token)
    path = tmp_path / "site.toml"
    path.write_text(
        'index = "events.db"\ncredentials = { token_file = "token", retries = 0 }\n'
        f'nodes."{node.id}".url = "{node.url}"'
    )
    run("logpp-dataone", path, "--to", "2024-05-02")
    return path


def changes(config, node, **how):
    """Return the number of events updated, and the pids whose metadata was fetched."""
    node.asked.clear()
    step, count = run("logpp-dataone", config, "--only", "changes", **how).stdout.split()
    assert step == b"updated"
    return int(count), sorted(path.rpartition("/")[2] for path, _ in node.calls("meta/"))


def public(db, query="q=*:*"):
    with open_index(db) as index:
        return search(index, query, Caller())["response"]["numFound"]


def days_ago(days, **facts):
    return Object(**facts, modified=datetime.now(UTC) - timedelta(days))


def test_it_fetches_only_new_changes_even_if_they_are_listed_late(config, node, db):
    node.objects["pid.1"] = days_ago(2)
    node.add(86_400, "pid.2")
    assert changes(config, node) == (0, ["pid.1"])
    assert changes(config, node) == (0, [])
    assert {params["count"] for _, params in node.calls("log")} == {"1"}  # No harvest.
    node.objects["pid.0"] = days_ago(3, readers=())
    assert (changes(config, node), public(db)) == ((4, ["pid.0"]), 16)
    assert changes(config, node) == (0, ["pid.0"])
    assert changes(config, node) == (0, [])
    node.change("pid.0")
    assert (changes(config, node), public(db)) == ((4, ["pid.0"]), 20)


@pytest.mark.slow
def test_a_change_that_could_not_be_fetched_is_tried_again(config, node):
    node.change("pid.0", readers=())
    node.fault = lambda path, _: "meta/" in path and (500, "")
    assert changes(config, node, status=1) == (0, ["pid.0"])
    node.fault = None
    assert changes(config, node) == (4, ["pid.0"])


def test_an_object_made_private_leaves_the_public_counts_during_a_harvest(config, node, db):
    """The harvest has the object's old metadata in hand, and stores one more public event."""
    node.add(86_400, "pid.0")
    node.add(86_401, "new")
    node.fault = lambda path, _: path.endswith("meta/new") and "stall"
    with subprocess.Popen([BIN / "logpp-dataone", config], stdout=subprocess.DEVNULL) as harvest:
        try:
            assert node.stalled.wait(120)
            node.change("pid.0", readers=())
            assert (changes(config, node)[0], public(db, "q=pid:pid.0")) == (4, 0)
            changes(config, node)  # This run notes that the change needs no more work.
            # The harvest goes on, and its own check for changes fails.
            node.fault = lambda path, _: path.endswith("/object") and (503, "")
            node.released.set()
            assert harvest.wait(120) == 1
        finally:
            harvest.kill()
    node.fault = None
    assert public(db, "q=pid:pid.0") == 1
    assert (changes(config, node)[0], public(db, "q=pid:pid.0")) == (1, 0)


@pytest.mark.slow
def test_without_credentials_an_object_that_is_no_longer_listed_is_found(config, node, db):
    config.write_text(config.read_text().replace('token_file = "token", ', ""))
    node.change("pid.0", readers=())
    assert (changes(config, node), public(db)) == ((4, ["pid.0"]), 16)


@pytest.mark.slow
def test_a_deleted_object_stays_public_only_for_a_trusted_caller(config, node, db):
    del node.objects["pid.0"]
    assert (changes(config, node)[0], public(db)) == (0, 20)
    config.write_text(config.read_text().replace('token_file = "token", ', ""))
    assert (changes(config, node)[0], public(db)) == (4, 16)


def test_what_it_refuses(config, db):
    only = ["logpp-dataone", config, "--only", "changes"]
    assert "go alone" in error(*only, "--to", "now", status=2)
    with open(f"{db}.lock.changes", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert "another run" in error(*only)
        assert "another run" in error("logpp-dataone", config, "--redo", "robots")
    config.write_text('index = "events.db"')
    assert "no server to ask" in error(*only)
