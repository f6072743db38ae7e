"""The package, installed outside the checkout in each way that users do it."""

import shutil
import subprocess
import sys

import pytest
from bases import contents, log_text, one_shot, put
from support import ROOT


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


@pytest.mark.parametrize("way", ["wheel", "sdist", "git without a compiler"])
def test_installing(source, tmp_path, way):
    if way.startswith("git"):
        package = f"git+file://{source}"
    else:
        call(sys.executable, "-m", "build", f"--{way}", cwd=source)
        (package,) = (source / "dist").iterdir()
    home = tmp_path / "a venv"
    call(sys.executable, "-m", "venv", home)
    compiler = ["env", "CC=false"] if way.startswith("git") else []
    call(*compiler, home / "bin/pip", "install", "--no-cache-dir", package, cwd=tmp_path)
    shutil.rmtree(source)

    version = call(home / "bin/logpp", "--version", env={})
    assert ("pure Python" if compiler else "tuned C") in version
    put(tmp_path / "base", "a.gz", log_text(1))
    call(home / "bin/logpp", "run", "base", cwd=tmp_path, env={})
    assert contents(tmp_path / "base") == one_shot(tmp_path / "once", [log_text(1)])
    for name in (path.name for path in (ROOT / "bin").iterdir()):
        assert "examples:" in call(home / "bin" / name, "--help", env={})
        places = [f"man/man1/{name}.1", f"bash-completion/completions/{name}"]
        for place in [*places, f"zsh/site-functions/_{name}", "man/man5/logpp-formats.5"]:
            assert (home / "share" / place).is_file()
    for extra, arguments in {
        "s3": ["logpp", "run", "--logs", "s3://bucket/", "base"],
        "spark": ["logpp", "run", "--spark", "local", "base"],
        "dataone": ["logpp-query", "events.db", "q=*:*"],
    }.items():
        command = [home / "bin" / arguments[0], *arguments[1:]]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert f"pip install '.[{extra}]'" in done.stderr
