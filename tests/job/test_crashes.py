"""kill -9, full disks and runs that meet."""

import gzip
import os
import shutil
import signal
import subprocess
from itertools import count
from pathlib import Path

import pytest
from bases import contents, line, log_text, one_shot, put
from support import BIN, ENV, error, run, shell, wait_until

# Loaded into every filter. At the chosen rename, link or removal, it kills the run or stops there.
SABOTEUR = """
import os, signal, sys, time

def step(event, args):
    if event not in ("os.rename", "os.link", "os.remove"):
        return
    if event == "os.remove" and not os.path.lexists(args[0]):
        return
    with open(os.environ["STEPS"], "a") as steps:
        print(event, args[0], file=steps, flush=True)
    with open(os.environ["STEPS"]) as steps:
        if len(steps.readlines()) == int(os.environ["LAST_STEP"]):
            os.killpg(0, signal.SIGKILL) if os.environ["THEN"] == "kill" else time.sleep(600)

if os.environ["WHO"] in " ".join(sys.orig_argv) and "launch" not in sys.orig_argv:
    sys.addaudithook(step)
"""
OLD = [line(clock="01:00:00") * 3, line("2024-02-01")]
NEW = [OLD[0], line("2024-02-02") + b"junk\n", line() * 2]


def sabotaged(tmp_path, who, last_step, then):
    (tmp_path / "sitecustomize.py").write_text(SABOTEUR)
    (tmp_path / "steps").write_text("")
    settings = {"STEPS": tmp_path / "steps", "LAST_STEP": last_step, "THEN": then, "WHO": who}
    return {name: str(value) for name, value in {**settings, "PYTHONPATH": tmp_path}.items()}


def processes_in(base):
    found = []
    for path in Path("/proc").glob("[0-9]*/cwd"):
        try:
            found += [path] if os.readlink(path) == str(base) else []
        except OSError:
            continue
    return found


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """A base that awaits a late log for a deleted month and a replacement, and its outcome."""
    base = tmp_path_factory.mktemp("story")
    before = one_shot(base, OLD)
    (base / "processed/2024-01.gz").unlink()
    for number in (1, 2):
        put(base, f"{number}.log", NEW[number])
    return base, before, one_shot(tmp_path_factory.mktemp("once"), NEW)


@pytest.mark.parametrize(
    ("stage", "who", "stride"),
    [
        ("process", "logpp-split-months", 1),
        ("process", "commit-logs", 1),
        ("aggregate", "logpp-count", 9),
        ("aggregate", "commit-months", 1),
        ("analyze", "logpp-base", 5),
        ("distribute", "logpp-", 9),
    ],
)
def test_a_kill_at_each_step(story, tmp_path, stage, who, stride):
    start, before, expected = story
    stages = ["process", "aggregate", "analyze", "distribute"]
    ready = shutil.copytree(start, tmp_path / "ready", symlinks=True)
    for earlier in stages[: stages.index(stage)]:
        run("logpp", earlier, ready)
    checked = ("aggregated",) if stage in stages[:2] else ("analyzed", "distribute")
    for step in count(1, stride):
        base = shutil.copytree(ready, tmp_path / str(step), symlinks=True)
        env = {**ENV, **sabotaged(tmp_path, who, step, "kill")}
        done = subprocess.run([BIN / "logpp", stage, "--jobs=1", base], env=env, stderr=-1)
        if done.returncode == 0:
            break
        assert b"killed by signal 9" in done.stderr
        for name, content in contents(base).items():
            assert content in (before.get(name), expected.get(name)), (step, name)
        for path in base.glob("processed/*.gz"):
            assert gzip.decompress(path.read_bytes())
        shell("logpp process .; logpp aggregate ." if len(checked) == 1 else "logpp run .", base)
        wanted = {name: text for name, text in expected.items() if name.startswith(checked)}
        assert contents(base, checked) == wanted, step
        assert not [*base.rglob("*.draft"), *base.glob("ledger/staging/*")]
    assert step > stride + 1


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_one_run_at_a_time_and_no_child_outlives_it(tmp_path, number):
    base = tmp_path / "base"
    put(base, "a", log_text(1))
    env = {**ENV, **sabotaged(tmp_path, "logpp-split-months", 1, "stop")}
    with subprocess.Popen([BIN / "logpp", "run", base], env=env) as first:
        wait_until(lambda: (tmp_path / "steps").read_text())
        assert "another run" in error("logpp", "run", base)
        assert b"pending: logs/a" in run("logpp", "status", base).stdout
        assert len(processes_in(base)) > 3
        first.send_signal(number)
    assert first.returncode == -number
    wait_until(lambda: not processes_in(base))
    run("logpp", "run", base)
    assert contents(base) == one_shot(tmp_path / "once", [log_text(1)])


def test_a_full_file_system(tmp_path):
    """The disk grows a little after each failure, so that every stage meets its end."""
    if subprocess.run(["unshare", "-rm", "mount", "-t", "tmpfs", "none", tmp_path]).returncode:
        pytest.skip("this system does not let a test mount a small file system")
    texts = [log_text(seed, lines=2000) for seed in range(3)]
    expected = one_shot(tmp_path / "once", texts)
    (tmp_path / "disk").mkdir()
    (tmp_path / "fill.sh").write_text(
        """
        mount -t tmpfs -o size=4k none disk
        size=4
        until logpp run --logs once/logs disk 2>>errors; do
          for file in disk/{aggregated,distribute}/*; do
            case $file in *-code.csv | *-top-* | distribute/*) continue ;; esac
            test ! -e "$file" || test "$(tail -c 1 "$file")" = ''
          done
          for file in disk/processed/*; do test ! -e "$file" || gzip -t "$file"; done
          size=$((size * 5 / 4 + 8))
          test $size -lt 9000
          mount -o remount,size=${size}k disk
        done
        cp -a disk after
        """
    )
    shell("unshare -rm bash -e fill.sh", tmp_path)
    errors = (tmp_path / "errors").read_text()
    assert "Traceback" not in errors
    assert all(f"{stage}/" in errors for stage in ("logs", "analyzed", "distribute"))
    assert "No space left on device" in errors
    assert contents(tmp_path / "after") == expected
