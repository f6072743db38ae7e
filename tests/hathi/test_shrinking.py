"""The guard on a dump that has shrunk, at its edge and on each way to a history."""

import pytest
from support import run

ITEMS = [(f"mdp.{n}", 1 + n) for n in range(1000)]


@pytest.mark.parametrize(("left", "status"), [(900, 0), (899, 1)])
@pytest.mark.parametrize("way", ["dumps", "previous", "job", "job, previous", "job, later"])
def test_a_tenth_may_go_and_not_one_item_more(way, left, status, files):
    first = files.dump(202301, ITEMS)
    previous = files.write("previous.ndj", run("logpp-history", first).stdout)
    if way == "job, later":
        run("logpp-hathi", files.directory)
    second = files.dump(202302, ITEMS[:left])
    command = {
        "dumps": ["logpp-history", first, second],
        "previous": ["logpp-history", "--previous", previous, second],
        "job, previous": ["logpp-hathi", files.directory, second, "--previous", previous],
    }.get(way, ["logpp-hathi", files.directory])
    done = run(*command, status=status)
    assert (b"more than 10% fewer" in done.stderr) == bool(status)
    written = b"202302" in done.stdout or any(files.directory.glob("*/202302.*"))
    assert written == (not status)
