import os
import signal
import subprocess
import threading
import time
from datetime import UTC, datetime, timedelta
from itertools import count
from xml.etree.ElementTree import parse

import pytest
from dataone.mock import BROWSER, CoordinatingNode, MemberNode, failure, tag
from dataone.sites import documents, records
from support import ENV, error, piped, run, shared, shell, slow

from logpp_filters.dataone import Connection, member_nodes, open_index

TODAY = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)


def harvest(node, *options, **how):
    return records(run("logpp-harvest", "--node", node.url, *options, **how))


def ids(events):
    return sorted(event["id"] for event in events)


def pipe(node, db, options=""):
    return (
        f"logpp-harvest --node {node.url} --index {db} --page-size 25 --retries 0 {options}"
        f" | logpp-enrich --index {db} | logpp-index {db}"
    )


def mark(db, node):
    with open_index(db, "peek") as index:
        return index.marks().get(("node", node.id))


def test_a_row_becomes_a_record(node):
    node.add(1.5, "doi:10.5063/<a&b>", "UPDATE", address="N/A")
    node.add(2, event="archive")
    first, second = harvest(node)
    assert first.pop("dateAggregated") > "2025"
    assert first == {
        "id": "urn:node:A.1",
        "entryId": "1",
        "nodeId": "urn:node:A",
        "pid": "doi:10.5063/<a&b>",
        "event": "update",
        "dateLogged": "2024-05-01T00:00:01.500Z",
        "userAgent": BROWSER,
        "subject": "public",
        "versionCompliance": "v1",
        "isPublic": False,
    }
    assert second["versionCompliance"] == "v2"


@pytest.mark.parametrize("page_size", [10, 50, 1000])
def test_unstable_and_short_pages_give_each_event_once_in_order(node, page_size):
    events = harvest(node.fill(400), "--page-size", page_size)
    assert [event["entryId"] for event in events] == [str(n) for n in range(1, 401)]
    assert max(int(params["count"]) for _, params in node.calls("log")) == page_size


def test_deep_pages_that_time_out_are_avoided(node):
    node.fill(200).fault = lambda _, params: int(params.get("start", 0)) > 40 and (504, "")
    assert ids(harvest(node, "--page-size", 40, "--retries", 0)) == node.ids()


def test_the_span_is_half_open_and_ends_at_midnight(node):
    for moment in (0, 60, 120, TODAY - timedelta(milliseconds=1), TODAY):
        node.add(moment)
    assert len(harvest(node)) == 4
    assert len(harvest(node, "--to", "now")) == 5
    span = ["--from", "2024-05-01T02:01:00+02:00", "--to", "2024-05-01T00:02:00"]
    assert ids(harvest(node, *span)) == ["urn:node:A.2"]


def test_a_blank_pid_is_rejected_aloud(node):
    node.add(0, " ")
    node.add(1)
    done = run("logpp-harvest", "--node", node.url)
    assert ids(records(done)) == ["urn:node:A.2"]
    assert b"rejected 1 row; the first is entry 1: the record lacks pid" in done.stderr


def test_a_node_of_v1_is_found_out(start):
    node = start(MemberNode(versions=("v1",)).fill(3))
    assert ids(harvest(node)) == node.ids()


def test_one_failing_node_does_not_stop_the_others(network, start):
    broken = start(MemberNode(id="urn:node:C", fault=lambda *_: (500, "oops")))
    network.members[:0] = [broken, start(MemberNode(id="urn:node:D", state="down"))]
    done = run("logpp-harvest", "--cn", network.url, "--retries", 0, "--jobs", 1, status=1)
    assert ids(records(done)) == network.members[2].ids() + network.members[3].ids()
    failed, skipped = done.stderr.decode().splitlines()
    assert "urn:node:C" in failed and "HTTP 500" in failed
    assert "urn:node:D: skipped" in skipped
    assert {path for path, _ in network.members[3].asked} == {"v1/log"}


def test_no_more_nodes_at_a_time_than_jobs(start):
    busy, most, pair = set(), [], threading.Barrier(2)

    def watch(number):
        def fault(*_):
            busy.add(number)
            most.append(len(busy))
            pair.wait(60)
            busy.discard(number)

        return fault

    nodes = [start(MemberNode(id=f"urn:node:{n}", fault=watch(n)).fill(1)) for n in range(4)]
    run("logpp-harvest", "--cn", start(CoordinatingNode(members=nodes)).url, "--jobs", 2)
    assert max(most) == 2


def test_the_next_run_starts_at_the_mark(node, db):
    piped(pipe(node.fill(30), db, "--to 2024-05-02"))
    assert mark(db, node) == "2024-05-02T00:00:00.000Z"
    node.fill(30, start=86_400).asked.clear()
    piped(pipe(node, db, "--to now"))
    pages = [params for _, params in node.calls("log") if params["count"] != "1"]
    assert min(params["fromDate"] for params in pages) == "2024-05-02T00:00:00.000Z"
    assert ids(documents(db)) == node.ids()
    assert datetime.fromisoformat(mark(db, node)) == TODAY


def test_the_mark_moves_only_through_the_index_and_never_over_a_gap(node, db):
    piped(pipe(node.fill(30), db, "--to 2024-05-01T00:00:30"))
    harvest(node, "--index", db)
    piped(pipe(node, db, "--from 2024-05-01T00:00:50"))
    assert mark(db, node) == "2024-05-01T00:00:30.000Z"


@pytest.mark.parametrize("fault", [(503, "busy"), failure("ServiceFailure", 500), "cut", "drop"])
def test_a_passing_fault_is_retried(node, fault):
    calls = count()
    node.fill(9).fault = lambda path, _: "log" in path and next(calls) == 1 and fault
    assert ids(harvest(node)) == node.ids()


def test_retries_are_bounded(node):
    node.fault = lambda *_: (503, "")
    assert "HTTP 503" in error("logpp-harvest", "--node", node.url, "--retries", 2)
    assert len(node.asked) == 3


def late(fault):
    return lambda _, params: params.get("fromDate", "") > "2024-05-01T00:06" and fault


@pytest.mark.parametrize("fault", [(500, ""), *map(slow, ["cut", "drop", "stall"])])
def test_after_a_failed_run_the_next_leaves_each_event_once(node, db, fault):
    node.fill(400).fault = late(fault)
    shell(pipe(node, db, "--timeout 2"), status=1)
    assert 0 < len(documents(db)) < 400
    node.fault = None
    piped(pipe(node, db))
    assert ids(documents(db)) == node.ids()


def test_after_a_kill_the_next_run_gives_what_one_run_would(node, db, tmp_path):
    for number in range(400):
        node.add(number * 2.3, f"pid.{number % 3}")
    node.fault = late("stall")
    with subprocess.Popen(["bash", "-c", pipe(node, db)], env=ENV, process_group=0) as killed:
        try:
            assert node.stalled.wait(120)
            for _ in range(2400):
                if mark(db, node):
                    break
                time.sleep(0.05)
        finally:
            os.killpg(killed.pid, signal.SIGKILL)
    assert 0 < len(documents(db)) < 400
    node.fault = None
    piped(pipe(node, db))
    piped(pipe(node, tmp_path / "whole.db"))
    query = "q=*:*&fl=id,isRepeatVisit"
    assert documents(db, query) == documents(tmp_path / "whole.db", query)
    assert ids(documents(db)) == node.ids()


ENTITIES = '<!DOCTYPE log [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;&a;">]><log total="0">&b;</log>'
STRAY = "<logEntry><dateLogged>2999-01-01T00:00:00Z</dateLogged></logEntry>"


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (200, lambda: ENTITIES, "DTD or entities is refused"),
        (200, lambda: tag("log", " " * (17 << 20), total=0), "larger than 16 MiB"),
        (200, lambda: "<html>Sign in</html>", "the reply is <html>, not <log>"),
        (200, lambda: tag("log", ""), "states no total"),
        (200, lambda: tag("log", STRAY, total=1), "ignores dates"),
        (200, lambda: failure("NotAuthorized", 401)[1], "NotAuthorized"),
        (302, lambda: "", "redirected to"),
    ],
)
def test_a_bad_reply_is_refused_at_once(node, status, body, cause):
    node.fault = lambda path, _: "log" in path and (status, body())
    assert cause in error("logpp-harvest", "--node", node.url)
    assert len(node.calls("log")) == 1


def test_a_token_comes_from_a_file_or_the_environment(node, tmp_path):
    node.fill(3).token = "s3cret.token"
    assert "NotAuthorized" in error("logpp-harvest", "--node", node.url)
    assert len(harvest(node, env={"DATAONE_TOKEN": node.token})) == 3
    (tmp_path / "token").write_text(f"Bearer {node.token}\r\n", "utf-16")
    assert len(harvest(node, "--token-file", tmp_path / "token")) == 3


def test_secrets_stay_out_of_messages(node):
    node.fault = lambda *_: failure("InvalidToken", 401, "Bearer s3cret has expired")
    line = error("logpp-harvest", "--node", node.url, env={"DATAONE_TOKEN": "s3cret"})
    assert "has expired" in line and "s3cret" not in line
    url = node.url.replace("//", "//me:s3cret@")
    assert "s3cret" not in error("logpp-harvest", "--node", url, status=2)


def test_a_token_is_not_sent_in_the_clear(monkeypatch):
    from logpp_filters.dataone.remote.web import Client, RemoteError

    monkeypatch.setenv("DATAONE_TOKEN", "s3cret")
    with pytest.raises(RemoteError, match="never sent unencrypted"):
        Client("http://mn.invalid", Connection())  # Making a client connects to nothing.


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--from", "01/05/2024"], 2, "not a time"),
        (["--from", "2024-06-01", "--to", "2024-05-01"], 2, "must be before"),
        (["--page-size", "1001"], 2, "at most 1000"),
        (["--timeout", "nan"], 2, "seconds"),
        (["--node", "mn"], 2, "not a base URL"),
        (["--cert", "absent.pem"], 1, "absent.pem: No such file"),
        (["--cert", __file__], 1, "not a PEM certificate"),
    ],
)
def test_bad_options_are_named_before_any_request(node, options, status, cause):
    assert cause in error("logpp-harvest", "--node", node.url, *options, status=status)
    assert not node.asked


def test_no_address_is_built_in():
    assert "give --node, --cn or --peer" in error("logpp-harvest", status=2)


def test_the_real_node_list_is_read(node):
    path = shared("real/dataone/node_list_2_0.xml")
    node.fault = lambda *_: (200, path.read_text())
    listed = member_nodes(node.url, Connection())
    assert len(listed) == len(parse(path).findall("node[@type='mn']")) == 40
    assert sum(member.version == "v1" for member in listed) == 25
