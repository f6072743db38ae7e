"""The manual: its examples run as written, and its generated parts are current."""

import re
import shutil
import subprocess
import sys

import pytest
from pages import BUILD, help_examples
from support import ROOT, shell, slow

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"(?ms)^```(console|python)\n(.*?)^```")
WITH_EXAMPLES = [
    slow(page) if page.name in ("monthly.md", "cookbook.md", "architecture.md") else page
    for page in PAGES
    if EXAMPLE.search(page.read_text())
]
# The others' examples need a server or a catalog's dumps: see tests/dataone and tests/hathi.
ON_LOGS = (
    "chunk count distribute exclude lookup parse prefixes report screen split-months table top10"
    " sushi sushi-job"
)


def needs(tool):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_print_what_the_page_shows(page, scratch):
    if "| parallel " in page.read_text():
        needs("parallel")
    for kind, text in EXAMPLE.findall(page.read_text()):
        if kind == "python":
            subprocess.run([sys.executable, "-c", text], cwd=scratch, check=True)
            continue
        # One shell runs the whole block, with a mark before each command's output.
        steps = re.findall(r"(?m)^\$ (.*\n(?:> .*\n)*)((?:(?!\$ ).*\n)*)", text)
        typed = "".join("printf '\\f'\n" + command.replace("\n> ", "\n") for command, _ in steps)
        done = shell(
            f"exec 2>&1; set +e +o pipefail\n{typed}true", scratch, env={"HOME": str(scratch)}
        )
        assert done.stdout.decode().split("\f")[1:] == [shown for _, shown in steps]


@pytest.mark.parametrize("command", ["logpp", *(f"logpp-{name}" for name in ON_LOGS.split())])
@pytest.mark.slow
def test_examples_in_the_help(command, scratch):
    done = shell("set +o pipefail\n" + help_examples(command), scratch)
    assert not re.search(
        rb"(?m)^logpp(?!-screen|: .*: (forgotten: |counted again: |its events fall))", done.stderr
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_man_pages_and_completions_are_current():
    paths = [*ROOT.glob("man/*.1"), *ROOT.glob("man/*/*log*"), BUILD["FORMATS_PAGE"]]
    on_disk = {path: path.read_text() for path in paths}
    assert on_disk == BUILD["generated"](), "run `make man`"


def test_man_pages_are_well_formed():
    needs("groff")
    for page in ROOT.glob("man/*.[15]"):
        assert shell(f"groff -man -ww -z -Tutf8 '{page}'").stderr == b"", page


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("logpp ag", "aggregate"),
        ("logpp hathi --ar", "--archive"),
        ("logpp-count --per m", "month"),
    ],
)
def test_bash_completes(typed, offered):
    command, *_ = words = typed.split()
    script = f"""source man/completions/{command}; COMP_WORDS=({typed}) COMP_CWORD={len(words) - 1}
        _{command.replace("-", "_")} {command} {words[-1]} {words[-2]} &&
        echo "${{COMPREPLY[*]}}" """
    assert shell(script, ROOT).stdout.decode() == f"{offered}\n"


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("logpp ag", "aggregate"),
        ("logpp hathi --ar", "--archive"),
        ("logpp-count --per m", "month"),
    ],
)
def test_zsh_completes(typed, offered, tmp_path):
    needs("zsh")
    (tmp_path / "type.zsh").write_text(
        f"""zmodload zsh/zpty; zpty shell zsh -f -i
        zpty -w shell "fpath=('{ROOT}/man/completions' \\$fpath); autoload compinit; compinit -uD"
        zpty -w shell $'{typed}\\t\\C-aprint -r -- >typed '
        zpty -w shell exit; zpty -r shell >/dev/null"""
    )
    shell("TERM=xterm EDITOR= VISUAL= timeout 120 zsh -f type.zsh; true", tmp_path)
    assert (tmp_path / "typed").read_text().split()[-1] == offered
