"""Running the installed commands, and finding the data that the project does not ship."""

import os
import shlex
import subprocess
import sys
import threading
import time
from pathlib import Path

import forking
import pytest

ROOT = Path(__file__).resolve().parent.parent
BIN = Path(sys.executable).parent
ENV = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
# A fork honors these variables. A change to any other may matter to Python's start.
FORK_VARIABLES = {"PATH", "LOGPP_PURE", "DATACITE_TOKEN", "DATAONE_TOKEN", "COLUMNS", "TMPDIR"}
FIRST_ENV = dict(ENV)


def can_fork(command, env):
    changed = {name for name, _ in env.items() ^ FIRST_ENV.items()}
    return (
        not os.environ.get("LOGPP_TEST_REAL")
        and str(command).startswith("logpp")
        and changed <= FORK_VARIABLES
        and threading.current_thread() is threading.main_thread()  # Forks run one at a time.
    )


def run(command, *args, stdin=b"", status=0, env=None, cwd=None, real=False, **options):
    """Run an installed command, check its exit status, and return the finished process.

    A logpp command's `main` runs in a fork: see forking.py. The executable itself is started if
    `real` is true, if there are `options` for subprocess, or if `env` could affect the start.
    With LOGPP_TEST_REAL=1 in the environment, every test starts the executables.
    """
    argv = [str(BIN / command), *map(str, args)]
    env = {**ENV, **(env or {})}
    if real or options or not can_fork(command, env):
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


def piped(script, cwd=None, status=0, env=None):
    """Like `shell` for a plain `a | b | c`, but the commands are forks, and run one after another.

    Use `shell` where it matters that the commands run at the same time.
    """
    commands, full_env = [shlex.split(part) for part in script.split(" | ")], {**ENV, **(env or {})}
    if not all(can_fork(command, full_env) for command, *_ in commands):
        return shell(script, cwd, status, env)
    whole = subprocess.CompletedProcess(script, 0, b"", b"")
    for command, *args in commands:
        done = forking.run([str(BIN / command), *args], whole.stdout, cwd, full_env, timeout=300)
        whole.returncode = done.returncode or whole.returncode
        whole.stdout = done.stdout
        whole.stderr += done.stderr
    assert b"Traceback" not in whole.stderr, whole.stderr.decode()
    assert whole.returncode == status, whole.stderr.decode(errors="replace")
    return whole


def slow(*values):
    """One case of a parametrized test, which only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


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
