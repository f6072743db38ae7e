"""The manual's examples that show no output, or name a site's own paths and servers."""

import gzip
import re

import pytest
from bases import events, line, put, status, update
from pages import blocks, example
from publicsuffixlist import PSLFILE
from support import BIN, ROOT, run, shell

WEB_LINE = '192.0.2.1 - - [09/Mar/2024:10:{}:00 +0000] "GET {} HTTP/1.1" 200 5 "-" "curl/8.5"\n'
WEB_LOG = WEB_LINE.format("00", "/datasets/7") + WEB_LINE.format("30", "/about")


def test_every_block_has_a_test():
    """Those of a console and of Python run in test_docs.py, and DataONE's in its test_page.py."""
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    named = re.findall(r'example\(\s*"([^"]+)",\s*"([^"]+)"', tests)
    for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        page = str(path.relative_to(ROOT))
        for block in (
            blocks(page, r"(?!console|python|shell-session)\w+") if "dataone" not in page else ()
        ):
            assert any(page == own and text in block for own, text in named), (page, block)


def test_the_first_commands_are_those_of_ci():
    for command in example("README.md", "make demo").splitlines():
        assert f"\n{command.partition('#')[0].strip()}\n" in (ROOT / ".ci/run").read_text()


def test_every_target_of_make_exists():
    text = "".join(path.read_text() for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
    shell(f"make --dry-run {' '.join(set(re.findall(r'`make ([-a-z]+)', text)))}", ROOT)


def test_the_cron_line(tmp_path):
    put(tmp_path, "a.log", line())
    paths = {"/opt/logpp/bin": f"'{BIN}'", "/srv/resolver-logs": f"'{tmp_path}'"}
    command = example("docs/monthly.md", "logpp run", "crontab", paths).split(maxsplit=5)[5]
    done = shell(command, env={"PATH": "/usr/bin:/bin"})
    assert (done.stdout + done.stderr, events(tmp_path)) == (b"", 1)


def test_the_settings(tmp_path):
    for name in ("a.txt", "old/b.log", "staging/c.log"):
        put(tmp_path / "var", name, line(doi=f"10.1/{name}"))
    put(tmp_path / "var", "own.log", b'[09/Mar/2024:10:00:00 +0000] ::1 "GET /a HTTP/1.1" 200\n')
    (tmp_path / "robots.list").write_text("Rover")
    paths = {"/var/log/resolver": tmp_path / "var/logs", "public_suffix_list.dat": PSLFILE}
    (tmp_path / "logpp.toml").write_text(example("docs/monthly.md", "separate", "toml", paths))
    run("logpp", "process", tmp_path)
    assert events(tmp_path) == 2


def test_a_log_format_as_a_setting(tmp_path):
    put(tmp_path, "a.log", line() + b"200|/a|192.0.2.1|[09/Mar/2024:10:00:00 +0000]|GET|-\n")
    (tmp_path / "logpp.toml").write_text(example("docs/web-logs.md", "log_format", "toml"))
    run("logpp", "run", tmp_path)
    assert events(tmp_path) == 2


@pytest.mark.slow
def test_redoing_logppjs_last_month(tmp_path):
    put(tmp_path, "a.log", line("2016-04-01") + line("2016-04-02"))
    (tmp_path / "processed").mkdir()
    theirs = run("logpp-parse", stdin=line("2016-04-01")).stdout
    (tmp_path / "processed/2016-04.gz").write_bytes(gzip.compress(theirs))
    run("logpp", "run", tmp_path, status=1)
    assert status(tmp_path)["months"]["2016-04"]["left_out"] == 2
    shell(example("docs/logppj.md", "--rebuild", replace={"BASE": "."}), tmp_path)
    assert events(tmp_path) == 2


def test_a_live_log(tmp_path):
    (tmp_path / "access.log").write_text(WEB_LOG + WEB_LINE.format("59", "/about"))
    # It ends at the first event, which must come while tail is still at work.
    pipe = example("docs/cookbook.md", "tail -F", replace={"tail": "tail --pid=$$"}).strip()
    done = shell(f"timeout 60 grep -m1 /datasets/7 < <(exec 2>errors; {pipe})", tmp_path)
    assert b"\tmachine\t" in done.stdout


def test_the_datasets_of_a_web_server(tmp_path):
    (tmp_path / "access.log").write_text(WEB_LOG)
    done = shell(example("docs/cookbook.md", "nginx", replace={"/var/log/nginx/": ""}), tmp_path)
    assert done.stdout == b"Date,/datasets/7\n2024-03-01,1\n"


def test_the_pages_under_a_path(tmp_path):
    put(tmp_path, "access.log", WEB_LOG.encode())
    update(tmp_path)
    done = shell(example("docs/cookbook.md", "--under --per year", replace={"BASE": "."}), tmp_path)
    assert done.stdout == b"/datasets/7\t2024-01-01\t%d\n" % WEB_LOG.count("GET /datasets/7")
