"""kill -9, full disks and runs that meet."""

import gzip
import json
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from bases import contents, line, log_text, one_shot, put, stream
from sabotage import killed, stalling
from support import BIN, error, run, shell, wait_until

FIRST, SECOND = stream(1, 30, "2024-01-10", 5), stream(2, 100, "2024-02-10", 5)
REPAIRED = [*SECOND[:50], b"junk\n", *SECOND[51:]]
REPLACE = "--replace=1.log"
OLD = [FIRST, SECOND, [line("2024-03-01")]]
NEW = [FIRST, REPAIRED, OLD[2], [line(), line("2024-03-02")]]


# Loaded into every command. It lists the syncs, renames and removals, with each file's state.
SYNC_WATCHER = """
import json, os, sys

def state(path):
    status = os.stat(path)
    return f"{status.st_ino} {status.st_size}"

def note(*call):
    with open(os.path.dirname(__file__) + "/calls", "a") as calls:
        calls.write(json.dumps(call) + "\\n")

def fsync(descriptor, real=os.fsync):
    real(descriptor)
    note("sync", os.path.relpath(os.readlink(f"/proc/self/fd/{descriptor}")), state(descriptor))

def watch(event, args):
    if event == "os.remove" and os.path.lexists(args[0]):
        note("remove", os.path.relpath(args[0]), None)
    if event == "os.rename" and not os.path.islink(args[0]):
        named = [(name, state(f"ledger/data/{name}")) for name in os.listdir("ledger/data")]
        note("rename", os.path.relpath(args[1]), state(args[0]), *named)

os.fsync = fsync
sys.addaudithook(watch)
"""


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
    """A base that awaits a correction, an append and a late line for a deleted month."""
    base = tmp_path_factory.mktemp("story")
    before = one_shot(base, OLD)
    (base / "processed/2024-01.gz").unlink()
    for number in (1, 3):
        put(base, f"{number}.log", NEW[number])
    return base, before, one_shot(tmp_path_factory.mktemp("once"), NEW)


@pytest.mark.parametrize(
    ("stage", "stride"), [("process", 1), ("aggregate", 3), ("analyze", 5), ("distribute", 7)]
)
@pytest.mark.slow
def test_a_kill_at_each_step(story, tmp_path, stage, stride):
    start, before, expected = story
    stages = ["process", "aggregate", "analyze", "distribute"]
    ready = shutil.copytree(start, tmp_path / "ready", symlinks=True)
    for earlier in stages[: stages.index(stage)]:
        run("logpp", earlier, ready, *[REPLACE] * (earlier == "process"))
    checked = ("aggregated",) if stage in stages[:2] else ("analyzed", "distribute")
    for step in count(1, stride):
        base = shutil.copytree(ready, tmp_path / str(step), symlinks=True)
        if not killed(tmp_path, step, stage, "--jobs=1", base, *[REPLACE] * (stage == "process")):
            break
        for name, content in contents(base, hidden=False).items():
            assert content in (before.get(name), expected.get(name)), (step, name)
        for path in base.glob("processed/*.gz"):
            assert gzip.decompress(path.read_bytes())
        run("logpp", "check", base)
        shell(
            f"logpp process {REPLACE} .; logpp aggregate ." if len(checked) == 1 else "logpp run .",
            base,
        )
        wanted = {name: text for name, text in expected.items() if name.startswith(checked)}
        assert contents(base, checked) == wanted, step
        assert gzip.decompress((base / "processed/2024-03.gz").read_bytes()).count(b"\n") == 2
        assert not [*base.rglob("*.draft"), *base.glob("ledger/staging/*")]
    assert step > stride + 1


@pytest.mark.slow
def test_a_kill_while_a_run_commits_and_merges(story, tmp_path):
    start, _, expected = story
    for step in range(2, 32, 5):
        base = shutil.copytree(start, tmp_path / str(step), symlinks=True)
        assert killed(tmp_path, step, "run", REPLACE, base)
        run("logpp", "check", base)
        shell(f"logpp process {REPLACE} .; logpp aggregate .", base)
        wanted = {name: text for name, text in expected.items() if name.startswith("aggregated")}
        assert contents(base, ("aggregated",)) == wanted, step
        assert not [*base.rglob("*.draft"), *base.glob("ledger/staging/*")]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize("who", ["logpp", "logpp-distribute"])
@pytest.mark.slow
def test_one_run_at_a_time_and_no_child_outlives_it(tmp_path, number, who):
    base = tmp_path / "base"
    put(base, "a", log_text(1))
    with subprocess.Popen([BIN / "logpp", "run", base], env=stalling(tmp_path, who)) as first:
        wait_until(lambda: (tmp_path / "stalled").exists())
        assert "another run" in error("logpp", "run", base)
        assert (b"pending: logs/a" in run("logpp", "status", base).stdout) == (who == "logpp")
        assert len(processes_in(base)) >= 3
        first.send_signal(number)
    assert first.returncode == -number
    wait_until(lambda: not processes_in(base))
    run("logpp", "run", base)
    assert contents(base) == one_shot(tmp_path / "once", [log_text(1)])


@pytest.mark.slow
def test_a_pipe_that_survives_its_run_keeps_the_next_one_out(tmp_path):
    base = tmp_path / "base"
    put(base, "a", log_text(1))
    env = stalling(tmp_path, "logpp-distribute")
    with subprocess.Popen([BIN / "logpp", "run", "--jobs=1", base], env=env) as first:
        wait_until(lambda: (tmp_path / "stalled").exists() and (tmp_path / "stalled").read_text())
        survivor = int((tmp_path / "stalled").read_text())
        others = {int(path.parent.name) for path in processes_in(base)} - {survivor}
        # The watchdog and the run go first, so that they can kill nobody. None is stopped, as the
        # kernel hangs up on a stopped group that loses its parent.
        for pid in (os.getpgid(survivor), first.pid, *others):
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    try:
        assert "another run" in error("logpp", "run", base)
    finally:
        os.kill(survivor, signal.SIGKILL)


@pytest.mark.slow
def test_nothing_gets_a_final_name_before_it_is_on_the_disk(story, tmp_path):
    base = shutil.copytree(story[0], tmp_path / "base", symlinks=True)
    (tmp_path / "sitecustomize.py").write_text(SYNC_WATCHER)
    run("logpp", "run", REPLACE, base, env={"PYTHONPATH": str(tmp_path)})
    synced, unsynced_directories, commits = set(), set(), 0
    old = {path.name for path in story[0].glob("ledger/data/*")}
    for kind, path, state, *named in map(json.loads, (tmp_path / "calls").read_text().splitlines()):
        if kind == "sync":
            synced.add(state)
            unsynced_directories.discard(path)
        elif kind == "remove":
            assert not (path.startswith("ledger/data/") and "ledger" in unsynced_directories)
        elif not path.startswith("distribute/"):
            assert state in synced or path.endswith(".aside"), path
            if path == "ledger/ledger.json":
                commits += 1
                assert {s for name, s in named if name not in old} <= synced
                assert not unsynced_directories
            unsynced_directories.add(os.path.dirname(path))
    assert commits >= 2
    assert not unsynced_directories


@pytest.mark.slow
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
