"""What every command does alike."""

import argparse
import bz2
import gzip
import lzma
import os
import select
import signal
import subprocess
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module

import pytest
from bases import line, log_text
from support import BIN, ENV, ROOT, error, run, shell

COMMANDS = sorted(path.name for path in (ROOT / "bin").iterdir())
EVENTS = b"2024-01-15\t10.5555/a\tS\twww.example.org\twww\texample.org\n" * 2
COUNTS = b"a.org\t2024-01-15\t2\nb.org\t2024-01-15\t3\n"
CHUNKS = b"a.org\n2024-01-15,2\n\nb.org\n2024-01-15,3\n\n"
FILTERS = {
    "logpp-parse": line() + line(doi="10.5555/é"),
    "logpp-count": EVENTS,
    "logpp-count --sum": COUNTS,
    "logpp-chunk": COUNTS,
    "logpp-chunk --reverse": CHUNKS,
    "logpp-top10": CHUNKS,
    "logpp-table": COUNTS,
    "logpp-exclude --domain a.org": COUNTS,
}
SAVED_AS = {
    "gzip": gzip.compress,
    "two gzip members, padded": lambda t: gzip.compress(t[:9]) + gzip.compress(t[9:]) + b"\0" * 9,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "BOM and CRLF": lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n"),
    "UTF-16": lambda text: text.decode().encode("utf-16"),
    "no last newline": lambda text: text.rstrip(b"\n"),
    "blank lines": lambda text: b"\n" + text + b"\n\n",
}
each_filter = pytest.mark.parametrize("command", FILTERS)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_version_and_wrong_usage(command):
    assert b"examples:" in run(command, "--help", real=True).stdout
    assert run(command, "--version").stdout.endswith(b" (tuned C path)\n")
    assert b"pure Python" in run(command, "--version", env={"LOGPP_PURE": "1"}).stdout
    assert error(command, "--no-such-flag", status=2, real=True).startswith(f"{command}: ")


@pytest.mark.parametrize(
    ("command", "twice"),
    [
        ("logpp-count --by code --by doi --per month", "--by"),
        ("logpp-count --by code --to /dev/null --by doi --to -", None),
        ("logpp-top10 -n 1 -n 2 -n 3", "-n"),
        ("logpp-parse --fields date --fields=doi", "--fields"),
        ("logpp-exclude --domain a.org --domain b.org", None),
        ("logpp status --jobs 1 . --jobs 2", "--jobs"),
    ],
)
def test_an_option_that_takes_one_value_warns_when_given_twice(command, twice, tmp_path):
    lines = run(*command.split(), cwd=tmp_path).stderr.decode().splitlines()
    warning = f"warning: {twice} is given more than once, and only its last value is used"
    assert lines == [f"{command.split()[0]}: {warning}"] * bool(twice)


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_stores_a_value_without_that_warning(command):
    module = command.removeprefix("logpp-").replace("-", "_")
    actions = import_module(f"logpp_filters.commands.{module}").parser()._actions
    assert not [action.dest for action in actions if type(action) is argparse._StoreAction]


@each_filter
def test_input_however_it_was_saved(command, tmp_path):
    expected = run(*command.split(), stdin=FILTERS[command]).stdout
    assert expected
    for how, save in SAVED_AS.items():
        (tmp_path / "10:00.txt").write_bytes(save(FILTERS[command]))
        assert run(*command.split(), "10:00.txt", cwd=tmp_path).stdout == expected, how
        assert run(*command.split(), "-", stdin=save(FILTERS[command])).stdout == expected, how


@each_filter
def test_failures_are_one_line(command, tmp_path):
    assert "nope: No such file" in error(*command.split(), tmp_path / "nope")
    assert "Is a directory" in error(*command.split(), tmp_path)
    assert "truncated gzip" in error(*command.split(), stdin=gzip.compress(FILTERS[command])[:-9])
    assert "<stdin>" in error(*command.split(), stdin=b"Dear reader, this is a letter.\n")


@each_filter
def test_empty_input_is_no_error(command):
    assert run(*command.split()).stdout in (b"", b"Date\n")


@each_filter
def test_full_disk_and_closed_pipe(command):
    start = partial(subprocess.run, command.split(), input=FILTERS[command], env=ENV, stderr=-1)
    with open("/dev/full", "wb") as full:
        done = start(stdout=full)
    assert done.returncode == 1
    assert done.stderr.endswith(b"<stdout>: No space left on device\n")
    reader, writer = os.pipe()
    os.close(reader)
    done = start(stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (-signal.SIGPIPE, b"")


@pytest.mark.parametrize("command", ["logpp-count --redirects -", "logpp-exclude --list -"])
def test_stdin_cannot_be_two_inputs(command):
    assert "only one of the inputs" in error(*command.split(), status=2)


def test_urls(tmp_path):
    (tmp_path / "log.gz.1").write_bytes(gzip.compress(line()))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        assert run("logpp-parse", f"{url}/log.gz.1").stdout.startswith(b"2024-01-15\t10.5555/a")
        message = error("logpp-parse", f"{url}/gone?token=secret")
        server.shutdown()
    assert "404" in message
    assert "secret" not in message


def test_output_flows():
    with subprocess.Popen([BIN / "logpp-parse"], stdin=-1, stdout=-1, bufsize=0) as process:
        for number in range(5):
            process.stdin.write(line(doi=f"10.5555/{number}"))
            assert select.select([process.stdout], [], [], 60)[0]
            assert b"/%d\t" % number in process.stdout.readline()
    assert process.returncode == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_file(tmp_path, number):
    with subprocess.Popen(
        [BIN / "logpp-split-months", tmp_path],
        stdin=-1,
        stderr=-1,
        bufsize=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdin.write(EVENTS)
        while not os.listdir(tmp_path) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(number)
        assert (process.wait(), process.stderr.read()) == (-number, b"")
    assert not os.listdir(tmp_path)


@each_filter
def test_heavy_libraries_load_only_when_needed(command):
    done = run(*command.split(), stdin=FILTERS[command], env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {row.split("|")[-1].strip() for row in done.stderr.decode().splitlines()}
    assert "argparse" in imported
    assert not imported & {"smart_open", "tqdm", "idna", "requests", "jinja2", "isal"}


@pytest.mark.parametrize(
    ("command", "text", "advice"),
    [
        ("logpp-count", line(), "through logpp-parse first"),
        ("logpp-count", COUNTS, "logpp-count --sum"),
        ("logpp-chunk", EVENTS, "through logpp-count first"),
        ("logpp-top10", line(), "through logpp-parse | logpp-count first"),
        ("logpp-exclude --domain a.org", EVENTS, "through logpp-count first"),
        ("logpp-distribute out", COUNTS, "through logpp-chunk first"),
        ("logpp-split-months out", line(), "through logpp-parse first"),
        ("logpp-parse", EVENTS, "events already"),
        ("logpp-chunk", b"b\t2024-01-15\t1\na\t2024-01-15\t1\n", ":2: the counts are not sorted"),
    ],
)
def test_the_wrong_stream_names_the_missing_command(command, text, advice, tmp_path):
    assert advice in error(*command.split(), stdin=text, cwd=tmp_path)


def test_the_filters_from_python(tmp_path):
    import logpp_filters as logpp

    (tmp_path / "log").write_bytes(log_text(1))
    account = logpp.Account()
    counts = logpp.count(logpp.parse(tmp_path / "log", account=account), per="month")
    table = b"".join(logpp.top(logpp.chunk(logpp.exclude(counts, domains=["doi.org"])), n=2))
    pipe = "logpp-parse log | logpp-count --per month | logpp-exclude --domain doi.org"
    assert table == shell(f"{pipe} | logpp-top10 -n 2", tmp_path).stdout
    assert account.events == 60
    assert all(callable(getattr(logpp, name)) for name in logpp.__all__)
    with pytest.raises(logpp.LogppError, match="No such file"):
        list(logpp.parse(tmp_path / "nope"))
