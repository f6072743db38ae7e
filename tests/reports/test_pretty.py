import os
import pty
import subprocess
import termios
from contextlib import suppress

import pytest
from support import BIN, ENV, run
from wcwidth import wcswidth

COUNTS = (
    b"a.org\t2024-01-01\t100\na.org\t2024-02-01\t400\na.org\t2024-04-01\t800\n"
    b"long.example\t2024-02-01\t650\n"
)
DRAWN = """\
name          total               trend
a.org         1,300  ███████████  ▁▄·█
long.example    650  █████▌       _█·_
2024-01 to 2024-04; a mark is a month; · is no data
"""
both = pytest.mark.parametrize("command", ["logpp-top10", "logpp-table"])


def on_a_terminal(command, *args):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 56))
    env = {name: value for name, value in ENV.items() if name != "COLUMNS"}
    subprocess.run([BIN / command, *args], input=COUNTS, stdout=theirs, env=env, check=True)
    os.close(theirs)
    text = b""
    with open(ours, "rb", buffering=0) as screen, suppress(OSError):
        while piece := screen.read(4096):
            text += piece
    return text.decode().replace("\r\n", "\n")


def drawn(counts, width):
    env = {"COLUMNS": str(width)}
    return run("logpp-table", "--always-pretty", stdin=counts, env=env).stdout.decode()


@both
def test_a_terminal_gets_bars_and_sparklines_on_request(command):
    assert on_a_terminal(command, "--pretty") == DRAWN
    assert on_a_terminal(command).startswith("Date,a.org,long.example\n")


@both
def test_a_pipe_stays_csv(command):
    assert run(command, "--pretty", stdin=COUNTS).stdout == run(command, stdin=COUNTS).stdout


@pytest.mark.parametrize("width", [40, 61, 200])
def test_any_names_and_dates_fit_and_line_up(width):
    names = [b"\x1b[2J\x07", b"x" * 500, "\u202eorg.a".encode(), "図書館".encode() * 30, b"\xff"]
    days = [b"0001-01-01", b"2024-01-02", b"9999-12-31"]
    counts = b"".join(b"%s\t%s\t333\n" % (name, day) for name in sorted(names) for day in days)
    lines = drawn(counts, width).splitlines()
    assert all(line.isprintable() and wcswidth(line) <= width for line in lines)
    assert lines[1].startswith("\\x1b[2J\\x07 ")
    assert len({wcswidth(line.partition(" 999 ")[0]) for line in lines[1:6]}) == 1


def test_many_days_share_a_mark():
    counts = b"".join(
        b"a\t2024-01-%02d\t%d\n" % (day, 8 if day > 16 else 2) for day in range(1, 32)
    )
    assert drawn(counts, 40).splitlines()[1:] == [
        "a       152  ████████  ▂▂▂▂▂▂▂▂████████",
        "2024-01-01 to 2024-01-31",
        "a mark is the mean of 2 days",
    ]


def test_nothing_and_zero():
    assert drawn(b"", 80) == "no counts\n"
    assert drawn(b"a\t2024-01-01\t0\n", 80).splitlines()[1].split() == ["a", "0", "_"]
