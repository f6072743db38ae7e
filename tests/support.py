"""Running the installed commands, and finding the data that the project does not ship."""

import os
import subprocess
import sys
import time
from pathlib import Path

import forking
import pytest

ROOT = Path(__file__).resolve().parent.parent
BIN = Path(sys.executable).parent
ENV = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
# A fork honors these variables. A change to any other may matter to Python's start.
FORK_VARIABLES = {"PATH", "LOGPP_PURE", "LOGPP_TOKEN", "COLUMNS", "TMPDIR"}
FIRST_ENV = dict(ENV)
ALWAYS_REAL = bool(os.environ.get("LOGPP_TEST_REAL"))


def run(command, *args, stdin=b"", status=0, env=None, cwd=None, real=False, **options):
    """Run an installed command, check its exit status, and return the finished process.

    A logpp command's `main` runs in a fork: see forking.py. The executable itself is started if
    `real` is true, if there are `options` for subprocess, or if `env` could affect the start.
    With LOGPP_TEST_REAL=1 in the environment, every test starts the executables.
    """
    argv = [str(BIN / command), *map(str, args)]
    env = {**ENV, **(env or {})}
    changed = {name for name, _ in env.items() ^ FIRST_ENV.items()}
    can_fork = str(command).startswith("logpp") and changed <= FORK_VARIABLES and not options
    if real or ALWAYS_REAL or not can_fork:
        done = subprocess.run(
            argv, input=stdin, capture_output=True, cwd=cwd, env=env, timeout=300, **options
        )
    else:
        done = forking.run(argv, stdin, cwd, env, timeout=300)
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    assert done.returncode == status, done.stderr.decode(errors="replace")
    return done


def error(command, *args, status=1, **options):
    """Run a command that must fail with one line on stderr, and return that line."""
    lines = run(command, *args, status=status, **options).stderr.decode().splitlines()
    assert len(lines) == 1, lines
    assert lines[0].startswith("logpp")
    return lines[0]


def shell(script, cwd=None, status=0, env=None):
    """Run a bash script with the commands on PATH. Any failure in a pipe fails it."""
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        cwd=cwd,
        env={**ENV, **(env or {})},
        timeout=600,
    )
    assert done.returncode == status, done.stderr.decode(errors="replace")
    return done


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def shared(name):
    """Return a path in the folder of outside data beside the checkout, or skip the test."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent: the project does not ship outside data")
    return path
