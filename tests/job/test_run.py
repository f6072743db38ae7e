"""One run, from logs to finished files."""

import gzip
import json
import os
import pty
import re
import select
import shutil
import subprocess
import sys
import termios
from collections import Counter

import pytest
from bases import assert_holds, contents, line, log_text, one_shot, put, status, stream, update
from sabotage import stalling
from sample_logs import STYLES, write_logs
from support import BIN, error, run, shared, shell, slow


def counts(base, kind):
    paths = sorted(base.glob(f"aggregated/*-{kind}.csv-chunks"))
    rows = run("logpp-chunk", "--reverse", *paths).stdout.decode().splitlines()
    return {f"{period} {key}": int(count) for key, period, count in map(str.split, rows)}


@pytest.mark.parametrize("style", STYLES)
def test_counts_are_the_generators_own(tmp_path, style):
    write_logs(tmp_path, 9000, style=style)
    run("logpp", "process", tmp_path)
    run("logpp", "aggregate", tmp_path, "--max-memory", "100K")
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert counts(tmp_path, "day-code") == truth["day_code"]
    assert counts(tmp_path, "month-domain") == truth["month_domain"]


def test_a_real_log(tmp_path):
    put(
        tmp_path, "access_log_201805_ec2.gz", shared("real/resolver/datacite-2018.log").read_bytes()
    )
    done = run("logpp", "run", tmp_path)
    assert done.stdout + done.stderr == b""
    events = b"".join(gzip.decompress(path.read_bytes()) for path in tmp_path.glob("processed/*"))
    assert len(events.splitlines()) == 558
    assert len({event.split(b"\t")[1] for event in events.splitlines()}) == 153
    header, *rows = (
        row.split(",") for row in (tmp_path / "analyzed/day-code.csv").read_text().split()
    )
    totals = Counter()
    for row in rows:
        totals.update(dict(zip(header[1:], map(int, row[1:]), strict=True)))
    assert totals == {"H": 4, "N": 552, "S": 2}


def test_every_file_agrees_with_logppjs(logppj, tmp_path):
    shutil.copytree(logppj / "logs", tmp_path / "ours/logs")
    run("logpp", "run", tmp_path / "ours")
    subprocess.run(
        [sys.executable, shared("tools/compare-bases"), logppj, tmp_path / "ours"], check=True
    )


@pytest.mark.slow
def test_the_python_path_and_single_stages_give_the_same_bytes(tmp_path):
    texts = [log_text(1), log_text(2, "2024-02-01")]
    base = tmp_path / "-a 'b' $(c) *"
    put(base, "ec2/-x y\n'z'.gz", texts[0])
    put(base, os.fsdecode(b"caf\xe9"), texts[1])
    for name in (".hidden", "x.gz.part", "x.TMP"):
        put(base, name, line())
    for stage in ("process", "aggregate", "analyze", "distribute"):
        run("logpp", stage, "--jobs=1", f"./{base.name}", cwd=tmp_path, env={"LOGPP_PURE": "1"})
    assert contents(base) == one_shot(tmp_path / "plain", texts)
    assert os.readlink(base / "analyzed/day-domain-filtered.csv-chunks") == (
        "day-filtered-domain.csv-chunks"
    )


def test_it_finds_its_filters_without_a_path(tmp_path):
    put(tmp_path, "a", line())
    (tmp_path / "link").symlink_to(BIN / "logpp")
    subprocess.run(["./link", "run", "."], cwd=tmp_path, env={}, check=True)
    assert (tmp_path / "analyzed/report.html").exists()


def test_an_empty_or_absent_base(tmp_path):
    assert "no such directory" in error("logpp", "run", tmp_path / "typo")
    assert "analyze first" in error("logpp", "distribute", tmp_path)
    assert b"no logs yet" in run("logpp", "run", tmp_path).stderr
    assert (tmp_path / "distribute/day-code.csv").read_text() == "Date\n"
    assert "--salvage goes with" in error("logpp", "analyze", "--salvage", tmp_path, status=2)


@pytest.mark.parametrize(
    "name", ["report", *map(slow, ["chunk", "exclude", "top10", "distribute"])]
)
@pytest.mark.slow
def test_a_failure_anywhere_in_a_pipe_fails_the_run(tmp_path, name):
    (tmp_path / "sitecustomize.py").write_text(
        "import atexit, os, sys\n"
        f"if sys.orig_argv[1].endswith('logpp-{name}'): atexit.register(os._exit, 3)\n"
    )
    base = tmp_path / "base"
    put(base, "a", log_text(1))
    assert run("logpp", "run", base, env={"PYTHONPATH": str(tmp_path)}, status=1).stderr
    assert (base / "analyzed/report.html").exists() == (name == "distribute")
    run("logpp", "run", base)
    assert contents(base) == one_shot(tmp_path / "once", [log_text(1)])


@pytest.mark.slow
def test_a_changed_domain_list_takes_effect(tmp_path):
    before = one_shot(tmp_path, [log_text(1)])
    assert b"example.org" in before["distribute/month-top-10-filtered-domains.csv"]
    assert b"doi.org" not in before["analyzed/month-filtered-fulldomain.csv-chunks"]
    names = tmp_path / "ignore-domain-names.txt"
    names.write_text("\r\n  HTTP://Example.ORG/page  # ours\r\n", encoding="utf-16")
    run("logpp", "run", tmp_path)
    after = contents(tmp_path)
    assert after.keys() < before.keys()
    assert not [name for name in after if "-filtered" in name and "example.org" in str(after[name])]
    names.write_text("example.org\nnot a name\n")
    assert "ignore-domain-names.txt:2: " in error("logpp", "run", tmp_path)
    assert contents(tmp_path) == after
    names.unlink()
    run("logpp", "run", tmp_path)
    assert contents(tmp_path) == before


def test_status(tmp_path):
    january = [line(f"2024-01-{day:02}", f"10.1/{n}") for day in range(1, 32) for n in range(20)]
    put(tmp_path, "jan", b"".join(january) + b"junk\n" + line("2024-02-01") + line("2024-02-03"))
    put(tmp_path, "notes", b"hello\n")
    run("logpp", "run", tmp_path, status=1)
    put(tmp_path, "feb\x1b", line("2024-02-02"))
    report = status(tmp_path)
    first, second = report["months"].values()
    assert (first["events"], first["logs"], first["rejected"]) == (620, 1, 1)
    assert [fault["message"][:7] for fault in first["shortfalls"]] == ["pending", "failed:"]
    assert (second["complete"], len(second["empty_days"])) == (False, 27)
    assert len(first["suffix_lists"]) == 1
    assert report["pending"] == ["logs/feb\x1b"]
    assert [failure["log"] for failure in report["failed"]] == ["logs/notes"]
    text = run("logpp", "status", tmp_path).stdout.decode()
    assert "2,4-29\n" in text
    assert "pending: logs/feb\\x1b\nfailed: logs/notes: " in text
    (rejects,) = tmp_path.glob("rejected/*-jan.gz")
    assert gzip.decompress(rejects.read_bytes()) == b"junk\n"


@pytest.mark.parametrize("host", ["2024-01-01,5", *map(slow, ["0000-00-00", "time", "date"])])
def test_no_referrer_decides_how_our_own_files_are_read(tmp_path, host):
    put(tmp_path, "a", line(referrer=f"http://{host}/"))
    assert run("logpp", "run", tmp_path).stderr == b""
    hosts = (tmp_path / "analyzed/month-unfiltered-fulldomain.csv-chunks").read_text()
    assert hosts.endswith("\n2024-01-01,1\n\n")


@pytest.mark.usefixtures("either_path")
@pytest.mark.slow
def test_a_line_that_swells_past_the_limit_costs_only_itself(tmp_path):
    put(tmp_path, "a", [line(), line(doi="10.5555/" + "\x01" * 400_000), line(doi="10.5555/b")])
    assert b"rejected 1 of 3 lines" in run("logpp", "run", tmp_path).stderr
    month = status(tmp_path)["months"]["2024-01"]
    assert (month["events"], month["rejected"]) == (2, 1)


@pytest.mark.slow
def test_a_long_run_shows_its_progress_on_a_terminal(tmp_path):
    put(tmp_path / "base", "a", log_text(1))
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command, shown = [BIN / "logpp", "process", tmp_path / "base"], b""
    with subprocess.Popen(command, env=stalling(tmp_path, "logpp"), stderr=theirs) as job:
        while b" left" not in shown and select.select([ours], [], [], 60)[0]:
            shown += os.read(ours, 1000)
        job.terminate()
    assert re.search(rb"process +\d+%.* [\d.]+kB of [\d.]+kB, .* left", shown)


@pytest.mark.slow
def test_sixty_months_need_few_open_files(tmp_path):
    days = [f"{2019 + n // 12}-{n % 12 + 1:02}-01" for n in range(60)]
    put(tmp_path, "a", [line(day, referrer="http://a.example.org/") for day in days] * 5)
    script = """ulimit -n 64; logpp run .; logpp check .; logpp status . | wc -l
        logpp-lookup . --all | wc -l; logpp-report --prefix 10.5555 . | grep -c '</html>'"""
    assert shell(script, tmp_path).stdout == b"sound: 60 months, 300 events\n61\n60\n1\n"


def test_small_files_share_tasks_and_a_bad_one_fails_alone(tmp_path):
    lines = stream(7, 600)
    for number in range(200):
        put(tmp_path, f"{number:03}.log", lines[3 * number : 3 * number + 3])
    put(tmp_path, "100-notes.txt", b"Dear all,\nthe server moves on Monday.\n")
    assert "100-notes.txt" in update(tmp_path, "--jobs", "2", status=1)
    assert_holds(tmp_path, lines)
