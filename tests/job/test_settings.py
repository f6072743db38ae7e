"""logpp.toml, and the files in logs/ that are no logs."""

import re
import shutil
import subprocess

import publicsuffixlist
import pytest
import support
from bases import events, line, put, status, update
from support import error, run, shell

LIST = "// VERSION: mine\nexample.org\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_hold_until_a_flag_overrides_them(tmp_path, encoding):
    base = tmp_path / "base"
    put(base / "in", "a", line(referrer="http://a.example.org/"))
    (base / "list").write_text(LIST)
    (base / "logpp.toml").write_text('logs = "in/logs"\r\nSuffix-List = "list"\r\n', encoding)
    assert update(base) == ""
    assert (base / "aggregated/2024-01-month-domain.csv-chunks").read_text()[:2] == "a."
    assert status(base)["pending"] == []
    put(tmp_path, "b", line())
    assert update(base, "--logs", tmp_path / "logs") == ""
    assert events(base) == 2


def test_a_base_keeps_its_suffix_list_until_it_is_given_another(tmp_path, monkeypatch):
    def domains_after(month, *options):
        put(tmp_path, month, line(f"2024-{month}-09", referrer="https://a.blogs-example.org/"))
        said = update(tmp_path, *options)
        rows = run("logpp-lookup", tmp_path, "--by=domain", f"--from=2024-{month}", "10.5555/a")
        return rows.stdout.split()[1].decode(), said

    assert domains_after("01") == ("blogs-example.org", "")
    newer = shutil.copytree(publicsuffixlist.__path__[0], tmp_path / "newer/publicsuffixlist")
    (path := newer / "public_suffix_list.dat").write_text("// VERSION: new\nblogs-example.org\n")
    monkeypatch.setitem(support.ENV, "PYTHONPATH", str(newer.parent))
    assert domains_after("02") == ("blogs-example.org", "")
    monkeypatch.delitem(support.ENV, "PYTHONPATH")
    domain, said = domains_after("03", "--suffix-list", path)
    assert (domain, "the suffix list is now new" in said) == ("a.blogs-example.org", True)
    assert domains_after("04") == ("a.blogs-example.org", "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("logs = in", "not TOML"),
        ("log = 'in'", "log is not a setting; did you mean logs?"),
        ("ignore = [1]", "ignore[1] must be text"),
        ("publish = '/srv/www'", "not like s3://"),
        ("sources = 'web1*'", "sources must be a table"),
        ("[sources]\none = []", "sources must be a table"),
        ("[sources]\none = 'a*'\nignore = ['b*']", "must stand above [sources]"),
        ("ignore = " + "[" * 100_000, "not TOML"),
    ],
    ids=range(8),
)
def test_bad_settings(tmp_path, text, cause):
    (tmp_path / "logpp.toml").write_text(text)
    assert cause in error("logpp", "run", tmp_path)


def test_files_that_are_no_logs(tmp_path):
    known = ["README.md", "SHA256SUMS", "a.gz.md5", "ec2/error.log-202401", "extra.log"]
    known += ["error_log", "ssl_error_log.1", "AWSLogs/1/ELBAccessLogTestFile", "test.txt.gz"]
    known += ["20240309/ownership-challenge-1a2b3c4d.txt"]
    for name in [*known, "notes.txt"]:
        put(tmp_path, name, b"hello\n")
    put(tmp_path, "a.gz", line())
    assert 'put ignore = ["notes.txt"] in logpp.toml' in error("logpp", "run", tmp_path)
    (tmp_path / "logpp.toml").write_text('ignore = ["*.txt"]')
    assert update(tmp_path) == ""
    shown = run("logpp", "status", tmp_path).stdout.decode()
    assert all(f"passed over: logs/{name}: " in shown for name in [*known, "notes.txt"])
    assert "error.log-202401: an error log" in shown
    assert events(tmp_path) == 1


@pytest.mark.parametrize("mode", [0o000, 0o600], ids=["not listed", "not entered"])
def test_a_folder_that_cannot_be_read_is_a_failure(tmp_path, mode):
    # In a namespace that maps no user, even root has only the rights of the mode.
    if subprocess.run(["unshare", "-U", "true"]).returncode:
        pytest.skip("this system does not let a test give up its privileges")
    put(tmp_path, "a", line())
    put(tmp_path, "ec2/deep/b", line(doi="10.5555/b"))
    (tmp_path / "logs/ec2").chmod(mode)
    said = shell("unshare -U logpp process .", tmp_path, status=1).stderr.decode()
    (tmp_path / "logs/ec2").chmod(0o700)
    assert re.fullmatch(r"logpp: logs/ec2(/deep)?: not counted: Permission denied\n", said)
    assert events(tmp_path) == 1
    assert (update(tmp_path), events(tmp_path)) == ("", 2)
