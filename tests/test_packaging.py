"""The package, installed outside the checkout in each way that users do it."""

import shutil
import subprocess
import sys

import pytest
from golden.results import EXPECTED, LOGS, results
from pages import example
from support import ROOT, shell


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A repository of the checkout's files, as they are now."""
    copy = tmp_path / "source"
    ignored = shutil.ignore_patterns(".*", "dist", "build", "demo", "*.so", "*.egg-info", "__py*")
    shutil.copytree(ROOT, copy, symlinks=True, ignore=ignored)
    call("git", "init", "-q", cwd=copy)
    call("git", "add", ".", cwd=copy)
    call(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "commit",
        "-qm.",
        cwd=copy,
    )
    return copy


@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["cc", "false"])
@pytest.mark.parametrize("way", ["wheel", "sdist", "git"])
def test_installing(source, tmp_path, way, compiler):
    if way == "git":
        package = f"git+file://{source}"
    else:
        call(sys.executable, "-m", "build", f"--{way}", cwd=source)
        (package,) = (source / "dist").iterdir()
    home = tmp_path / "a venv"
    own = {"/opt/logpp": f"'{home}'", "install . ": f"install '{package}' "}
    own["/var/log/resolver"] = f"'{LOGS}'"
    env = {"CC": compiler, "PIP_CACHE_DIR": str(tmp_path / "cache")}
    shell(example("README.md", "pip install", replace=own), tmp_path, env=env)
    assert results(tmp_path / "base") == EXPECTED.read_text()
    for used in (source, tmp_path / "base"):
        shutil.rmtree(used)

    version = call(home / "bin/logpp", "--version", env={})
    assert ("tuned C" if compiler == "cc" or way == "wheel" else "pure Python") in version
    shutil.copytree(LOGS, tmp_path / "base/logs")
    call(home / "bin/logpp", "run", "base", cwd=tmp_path, env={})
    assert results(tmp_path / "base") == EXPECTED.read_text()
    assert list(home.glob("lib/*/site-packages/logpp_filters-*/**/LICENSE"))
    for name in (path.name for path in (ROOT / "bin").iterdir()):
        assert "examples:" in call(home / "bin" / name, "--help", env={})
        places = [f"man/man1/{name}.1", f"bash-completion/completions/{name}"]
        for place in [*places, f"zsh/site-functions/_{name}", "man/man5/logpp-formats.5"]:
            assert (home / "share" / place).is_file()
    for extra, arguments in {
        "s3": ["logpp", "run", "--logs", "s3://bucket/", "base"],
        "spark": ["logpp", "run", "--spark", "local", "base"],
        "parquet": ["logpp", "export", "base", "parquet"],
        "dataone": ["logpp-query", "events.db", "q=*:*"],
    }.items():
        command = [home / "bin" / arguments[0], *arguments[1:]]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert f"pip install '.[{extra}]'" in done.stderr
