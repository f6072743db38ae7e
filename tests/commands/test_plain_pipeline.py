"""`pipelines.sh plain` is the whole job, made of the filters alone."""

import gzip
import re
import shutil
import subprocess

import pytest
from bases import contents, line, put, stream
from support import ENV, ROOT, run, shell

SCRIPT = ROOT / "pipelines.sh"
STAGES = ("process", "aggregate", "analyze", "distribute")


def events(base):
    paths = (base / "processed").glob("*.gz")
    return {path.name: sorted(gzip.decompress(path.read_bytes()).splitlines()) for path in paths}


def tables(base):
    return {name: own for name, own in contents(base).items() if name != "analyzed/report.html"}


def test_it_writes_the_files_of_logpp_run(tmp_path):
    job, plain = tmp_path / "the job", tmp_path / "-plain out"
    put(job, "a.log.gz", stream(1))
    put(job, "server 2/b.log", stream(2, lines=300))
    put(job, ".snapshot/a.log", stream(3, lines=10))
    put(job, "d.log.part", stream(4, lines=10))
    put(job, "README", b"Our logs\n")
    # With over a hundred domains, each of the top tables is different.
    hosts = [f"https://www.site{n}.org/" for n in range(120) for _ in range(n % 7 + 1)]
    put(job, "c.log", [line(doi=f"10.1/{n}", referrer=host) for n, host in enumerate(hosts)])
    plain.mkdir()
    for base in (job, plain):
        (base / "filter-domain-names.txt").write_text("site6.org\n")
        (base / "ignore-full-domain-names.txt").write_text("b.example.org\n")
    run("logpp", "run", job)
    done = shell(f"'{SCRIPT}' plain 'the job/logs' '-plain out'", tmp_path)
    assert (done.stdout, done.stderr) == (b"", b"")
    assert sorted(events(plain)) == ["2024-01.gz", "2024-02.gz"]
    assert events(plain) == events(job)
    assert tables(plain) == tables(job)
    assert not (plain / "ledger").exists()

    # Away from its base, the job's analyzed/ gives the page without the parts from the store.
    shutil.copytree(job / "analyzed", tmp_path / "alone")
    page = run("logpp-report", tmp_path / "alone").stdout
    assert (plain / "analyzed/report.html").read_bytes() == page


@pytest.mark.slow
def test_each_stage_can_be_pasted_alone(sample_base, tmp_path):
    functions = re.findall(r"(?ms)^(\w+)(\(\) [{(] #.*?^[})]$)", SCRIPT.read_text())[:4]
    assert tuple(name for name, _ in functions) == STAGES
    for name, body in functions:
        assert not re.search(r"logpp(?!-)", body)
        shell(f"{name}{body}\n{name} '{sample_base}/logs'", tmp_path)
    assert events(tmp_path) == events(sample_base)
    assert tables(tmp_path) == tables(sample_base)
    shutil.rmtree(tmp_path / "analyzed")
    published = set(tmp_path.glob("distribute/*_*"))
    script = f"distribute{functions[3][1]}\ndistribute"
    assert subprocess.run(["bash", "-c", script], cwd=tmp_path, env=ENV, check=False).returncode
    assert set(tmp_path.glob("distribute/*_*")) == published


def test_it_refuses_what_it_cannot_do(tmp_path):
    def refusal(words, status=1):
        (message,) = shell(f"'{SCRIPT}' plain {words}", tmp_path, status).stderr.splitlines()
        return message.decode()

    assert "usage: " in refusal("logs", status=2)
    assert b"use logpp STAGE BASE" in shell(f"'{SCRIPT}' run .", tmp_path, status=2).stderr
    assert "logs: no such directory" in refusal("logs out")
    put(tmp_path, "a.gz", line()).write_bytes(gzip.compress(line() * 200)[:-4])
    assert "a.gz: truncated" in refusal("logs out")
    assert not (tmp_path / "out/aggregated").exists()
    assert "out/processed is not empty" in refusal("logs out")
    (tmp_path / "links").mkdir()
    (tmp_path / "links/b.gz").symlink_to("unmounted")
    assert "b.gz: No such file" in refusal("links out2")


def test_a_dangling_list_fails_both(tmp_path):
    put(tmp_path, "a.log", line())
    (tmp_path / "filter-domain-names.txt").symlink_to("unmounted")
    for command in (f"'{SCRIPT}' plain logs .", "rm -r processed aggregated; logpp run ."):
        assert b"filter-domain-names.txt: No such file" in shell(command, tmp_path, 1).stderr
        assert not (tmp_path / "distribute").exists()
