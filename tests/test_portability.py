"""What macOS and Alpine lack, taken away here."""

import ast
import os
import re
import shutil
import subprocess

import pytest
from golden.results import EXPECTED, LOGS, results
from support import BIN, ROOT, run, shell

NO_LINUX = """
import fcntl, os, sys
for name in (
    "waitid sched_getaffinity posix_fadvise posix_fallocate copy_file_range fdatasync pipe2 "
    "splice pidfd_open memfd_create O_TMPFILE getxattr"
).split():
    vars(os).pop(name, None)
vars(fcntl).pop("F_SETPIPE_SZ", None)

def without_linux(event, args):
    if event == "ctypes.dlsym":
        raise AttributeError(args[1])
    if event == "open" and str(args[0]).startswith(("/proc/", "/sys/")):
        raise FileNotFoundError(args[0])

sys.addaudithook(without_linux)
open(os.path.dirname(__file__) + "/loaded", "w").close()
"""
AFTER_BASH_3 = (
    r"\b(mapfile|readarray|coproc|globstar|lastpipe|inherit_errexit|BASHPID|EPOCH\w+)\b"
    r"|\b(declare|local|typeset) -\w*[Agnlu]|\bwait -n|\[\[ -v|\|&|&>>|;;?&"
    r"|\$\{\w+(\[.\])?(,|\^|@\w)|\[-\d+\]|\{\w+\}[<>]"
    r"|\w+=\(\)"  # With set -u, an empty array cannot be expanded before 4.4.
)


def busybox(directory):
    """PATH has only its tools, bash and logpp."""
    if not (program := shutil.which("busybox")):
        pytest.skip("busybox is not installed")
    for tool in subprocess.check_output([program, "--list"], text=True).split():
        (directory / tool).symlink_to(program)
    (directory / "bash").unlink(missing_ok=True)
    (directory / "bash").symlink_to(shutil.which("bash"))
    return {"PATH": f"{directory}{os.pathsep}{BIN}"}


def macos(directory):
    (directory / "sitecustomize.py").write_text(NO_LINUX)
    env = {"PYTHONPATH": str(directory), "BASH_COMPAT": "3.2"}
    run("logpp", "--version", env=env)
    assert (directory / "loaded").exists()
    return env


@pytest.fixture(params=[busybox, macos])
def env(request, tmp_path_factory):
    return request.param(tmp_path_factory.mktemp("system"))


@pytest.mark.slow
def test_the_monthly_job(env, tmp_path):
    base = tmp_path / "a base"
    (base / "logs").mkdir(parents=True)
    for log in sorted(LOGS.iterdir()):
        shutil.copy(log, base / "logs")
        assert shell("logpp run 'a base'", tmp_path, env=env).stderr == b""
    assert results(base) == EXPECTED.read_text()
    run("logpp", "check", base, env=env)

    # Months with nothing but events are counted by the pipes alone, as LogPPJ's are.
    for name in ("ledger", "aggregated", "analyzed", "distribute", "logs"):
        shutil.rmtree(base / name)
    (base / ".logpp").unlink()
    run("logpp", "run", base, env=env)
    assert results(base) == EXPECTED.read_text()


def test_a_counter_report(env, scratch):
    options = ["--month=2024-03", "--platform=A b", "--investigation=.", "--request=/api/", "--csv"]
    command = ["logpp", "sushi", *options, *scratch.glob("mdc/*.log")]
    assert run(*command, env=env).stdout == run(*command).stdout != b""


def test_the_pipes_need_nothing_after_bash_3():
    assert re.search(AFTER_BASH_3, (ROOT / "pipelines.sh").read_text()) is None
    for newer in ("mapfile -t a", "${a,,}", "local -n a", "a |& b", "${a[-1]}", "a=()"):
        assert re.search(AFTER_BASH_3, newer)


def plain_groups_repeated_possessively(pattern):
    starts = []
    for sign in re.finditer(r"\\.|\[\^?\]?(?:\\.|[^]\\])*\]|\((?:\?.)?|\)(?:[*+?]\+)?", pattern):
        if sign[0].startswith("("):
            starts.append(sign[0])
        elif sign[0].startswith(")") and starts and starts.pop() != "(?>" and sign[0] != ")":
            yield pattern


def test_a_group_that_repeats_possessively_is_atomic():
    """Debian 12's Python 3.11.2 can end (?:...)++ inside a failed repeat, but not (?>...)++."""
    assert list(plain_groups_repeated_possessively(r"(?:(?!/)[(].)++"))
    for path in (ROOT / "logpp_filters").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Constant) and isinstance(text := node.value, str | bytes):
                text = text.decode("latin-1") if isinstance(text, bytes) else text
                assert not list(plain_groups_repeated_possessively(text)), path


def test_two_dashes_end_the_options(scratch):
    options = "--month 2024-03 --platform P --investigation . --request /api/ --csv"
    usual = shell(f"logpp sushi {options} mdc/*.log", scratch).stdout
    assert shell(f"cp -r mdc ./-m; logpp sushi {options} -- -m/*.log", scratch).stdout == usual
    assert b"-m/archive: no such" in shell("logpp hathi -- -m", scratch, status=1).stderr
