"""A run goes one way: its decision can be printed, and it passes through few files."""

from pathlib import Path

from bases import line, put, stream, update
from support import run

# Loaded into every command. It lists the files whose functions are called.
TRACER = """
import os, sys, threading

seen = set()

def trace(frame, event, _):
    if (path := frame.f_code.co_filename) not in seen and frame.f_code.co_flags & 1:  # A function.
        seen.add(path)
        with open(os.path.dirname(__file__) + "/entered", "a") as file:
            file.write(path + "\\n")

sys.settrace(trace)
threading.settrace(trace)
"""


def everything(base):
    return {p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in base.rglob("*")}


def test_a_dry_run_prints_the_decision_and_changes_nothing(tmp_path):
    lines = stream(1, 300, days=5)
    put(tmp_path, "a", lines[:200])
    assert run("logpp", "run", "--dry-run", tmp_path).stdout == (
        b"logs/a: 200 events, as a new log\n2024-01: add 200 events\n"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["logs"]
    update(tmp_path)
    put(tmp_path, "a", lines[:50] + lines[60:200])
    put(tmp_path, "b", lines[190:])
    before = everything(tmp_path)
    said = run("logpp", "run", "--dry-run", tmp_path, status=1).stdout.decode()
    assert "2024-01: add 100 events\nlogs/a: not counted: it may be a correction" in said
    said = run("logpp", "run", "--dry-run", "--replace=a", tmp_path).stdout.decode()
    assert "2024-01: add 100 events, and take off 10\n" in said
    assert everything(tmp_path) == before


def test_a_run_of_one_line_passes_through_few_files_and_no_old_code(tmp_path):
    put(base := tmp_path / "base", "a", line())
    update(base)
    put(base, "b", line(clock="13:00:00"))
    (tmp_path / "sitecustomize.py").write_text(TRACER)
    run("logpp", "run", base, env={"PYTHONPATH": str(tmp_path)})
    paths = set(map(Path, (tmp_path / "entered").read_text().splitlines()))
    ours = {
        path for path in paths if {"store", "job"} & {*path.parts} and "logpp_filters" in path.parts
    }
    assert any(path.name == "decision.py" for path in ours)
    assert len(ours) <= 35, sorted(path.name for path in ours)
    assert not [path for path in ours if "legacy" in path.parts]
