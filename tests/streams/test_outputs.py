"""Writing a file must not lose what was there, what is being read, or what others write."""

import gzip
import os
import subprocess

import pytest
from bases import line
from support import BIN, error, run, shell, wait_until

EVENT = b"2024-01-15\t10.5555/a\tS\twww.example.org\twww\texample.org\n"
FILES = {
    "log": line() + b"damaged\n",
    "events": EVENT,
    "counts": b"a.org\t2024-01-15\t2\n",
    "list": b"org\n",
    "requests": b"time\tdoi\tstatus\taddress\tagent\n",
    "months/2024-01.gz": gzip.compress(EVENT),
    "buckets/b_00": b"a.org\n2024-01-15,2\n\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text)
    (tmp_path / "link").symlink_to("log")
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "logpp-parse --rejects log log",
        "logpp-parse --rejects link ./log",
        "logpp-parse --rejects log <log",
        "logpp-parse --rejects log file://$PWD/log",
        "logpp-parse --rejects list --suffix-list list log",
        "logpp-parse --rejects list log >>list",
        "logpp-parse log >>log",
        "logpp-count events --to events",
        "logpp-count events --redirects list --to list",
        "logpp-chunk counts >>counts",
        "logpp-exclude --list list counts >>list",
        "logpp-screen --summary requests requests",
        "logpp-split-months months --append months/2024-01.gz",
        "logpp-distribute buckets --name b buckets/b_00",
        "logpp-distribute buckets --name b <buckets/b_00",
        "logpp-index events events",
        "logpp-hathi . log --redirects link",
    ],
)
def test_no_output_is_an_input_or_another_output(command, folder):
    message = shell(command, folder, status=2).stderr
    assert b"output" in message or b"overwrite" in message
    assert {name: (folder / name).read_bytes() for name in FILES} == FILES


def test_outputs_that_may_be_shared(folder):
    shell("logpp-parse --rejects /dev/null log /dev/null >/dev/null", folder)
    shell("logpp-parse --rejects /dev/stderr log >both 2>&1", folder)
    assert b"damaged\n" in (folder / "both").read_bytes()


def test_a_closed_descriptor_is_not_given_to_a_file(folder):
    done = shell("logpp-parse --rejects rejects log >&-", folder, status=1)
    assert b"<stdout>: Bad file descriptor" in done.stderr
    shell("logpp-count events --to rejects --to - >&-", folder, status=1)
    assert not (folder / "rejects").exists()
    assert b"<stdin>" in shell("logpp-parse --rejects rejects <&-", folder, status=1).stderr
    shell("logpp-parse --rejects rejects log 2>&-", folder)
    assert (folder / "rejects").read_bytes() == b"damaged\n"


@pytest.mark.parametrize("mode", [0o600, 0o444, 0o664])
@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("logpp-count events --to counts", "counts"),
        ("logpp-split-months months --append events", "months/2024-01.gz"),
        ("logpp-count events --as chunks | logpp-distribute buckets --name b", "buckets/b_1B"),
    ],
)
def test_a_replaced_file_keeps_its_mode(command, name, mode, folder):
    (folder / "buckets/b_1B").write_bytes(b"old\n")
    before = (folder / name).read_bytes()
    (folder / name).chmod(mode)
    shell(command, folder)
    assert (folder / name).read_bytes() != before
    assert (folder / name).stat().st_mode & 0o777 == mode


@pytest.mark.parametrize("stem", ["a" * 254, "語" * 84], ids=["ascii", "wide"])
def test_long_names_that_start_alike(stem, tmp_path):
    names = [tmp_path / f"{stem}{number}" for number in (1, 2)]
    run("logpp-count", "--to", names[0], "--as", "chunks", "--to", names[1], stdin=EVENT)
    assert names[0].read_bytes() == b"example.org\t2024-01-15\t1\n"
    assert names[1].read_bytes() == b"example.org\n2024-01-15,1\n\n"


def splitting_at_once(directory, *options):
    """Return the exit statuses of four runs, all of which met the month before any ended."""
    command = [BIN / "logpp-split-months", directory, *options]
    runs = [subprocess.Popen(command, stdin=-1, stdout=-3, stderr=-3, bufsize=0) for _ in range(4)]
    for number, process in enumerate(runs):
        process.stdin.write(EVENT.replace(b"/a", b"/%d" % number) * 500)
    wait_until(lambda: len(list(directory.glob(".*.draft"))) == 4)
    for process in runs:
        process.stdin.close()
    statuses = sorted(process.wait() for process in runs)
    assert os.listdir(directory) == ["2024-01.gz"]
    return statuses, gzip.decompress((directory / "2024-01.gz").read_bytes()).splitlines()


def test_appends_at_once_are_all_kept(tmp_path):
    for total in (2000, 4000):
        statuses, events = splitting_at_once(tmp_path, "--append")
        assert (statuses, len(events), len(set(events))) == ([0] * 4, total, 4)


@pytest.mark.parametrize(("options", "status"), [((), 1), (("--skip-existing",), 0)])
def test_a_month_that_appears_meanwhile_is_not_replaced(options, status, tmp_path):
    statuses, events = splitting_at_once(tmp_path, *options)
    assert (statuses, len(events)) == ([0, status, status, status], 500)
    assert "exists" in error("logpp-split-months", tmp_path, stdin=EVENT)
