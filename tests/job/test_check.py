"""Damage to any stored file is found, and what `check` advises mends it."""

import os
import re
import shutil
import subprocess

import pytest
from bases import contents, one_shot, published, put, stream, update
from support import error, run, shell, slow

from logpp_filters.store.files import read_record, write_record

S, T = stream(1, 60_000, days=5), stream(2, 200, days=5)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    base = tmp_path_factory.mktemp("sound")
    one_shot(base, [S, T])
    return base


@pytest.fixture
def base(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "base", symlinks=True)


def flip(path):
    """Change one bit, as a bad disk would: the size and the time stay."""
    data, before = bytearray(path.read_bytes()), path.stat()
    data[min(40, len(data) - 1)] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_sound_base(base):
    assert run("logpp", "check", base).stdout == b"sound: 1 month, 60,200 events\n"
    shutil.rmtree(base / "logs")
    shutil.rmtree(base / "processed")
    run("logpp", "check", base)


def test_buckets_that_differ_are_named_and_left_as_they_are(base):
    changed, missing, *_ = sorted(base.glob("distribute/month-doi*"))
    flip(changed)
    missing.rename(stray := base / "distribute/month-doi.csv-chunks_FFFF")
    before = contents(base)
    findings = run("logpp", "check", base, status=1).stdout.decode().splitlines()
    assert sorted(findings) == [
        f"distribute/{path.name}: {cause}; logpp distribute mends that"
        for path, cause in [(changed, "changed"), (missing, "missing"), (stray, "left over")]
    ]
    assert contents(base) == before


@pytest.mark.parametrize(
    "harm", [flip, slow(lambda path: path.write_bytes(b""))], ids=["bit", "emptied"]
)
@pytest.mark.parametrize(
    "pattern",
    [
        *("processed/*", "aggregated/*-day-domain*", "analyzed/month-doi*"),
        *("distribute/day-code.csv", "distribute/month-doi*"),
        *("ledger/data/*.shard", "ledger/data/*.frames", "ledger/data/*.keys"),
    ],
)
@pytest.mark.slow
def test_damage_is_named_and_the_advice_mends_it(sound, base, pattern, harm):
    harm(path := min(base.glob(pattern)))
    (finding,) = run("logpp", "check", base, status=1).stdout.decode().splitlines()
    assert finding.startswith(f"{path.relative_to(base)}: ")
    assert "delete" not in finding or path.parent.name == "aggregated"
    if "delete it, and the next logpp run" in finding:
        path.unlink()
    stage = re.search(r"logpp (\w+)", finding)
    run(
        "logpp",
        stage[1] if stage else "run",
        *re.findall(r"--rebuild|(?<=--rebuild )2024-01", finding),
        base,
    )
    run("logpp", "check", base)
    assert contents(base) == contents(sound)


def test_a_run_rewrites_an_edited_aggregated_file(sound, base):
    (base / "aggregated/2024-01-day-code.csv-chunks").write_text("N\n2024-01-20,9\n\n")
    assert b"written again" in run("logpp", "run", base).stderr
    assert contents(base) == contents(sound)


def test_damaged_counts_are_not_built_on(base):
    flip(max(base.glob("ledger/data/*.shard"), key=os.path.getsize))
    put(base, "new", stream(3, 10, days=5))
    assert "2024-01: not aggregated" in error("logpp", "run", base)
    assert published(base) == 60_200


def test_counts_must_add_up_to_what_the_ledger_records(base):
    put(base, "new", stream(3, 10, days=5))
    run("logpp", "process", base)
    record = read_record(path := str(base / "ledger/ledger.json"))
    record["months"]["2024-01"]["runs"] *= 2
    write_record(path, record)
    assert b"do not add up to 60,210" in run("logpp", "check", base, status=1).stdout
    assert "not those that the ledger records" in error("logpp", "aggregate", base)
    assert published(base) == 60_200


@pytest.mark.parametrize("marker", ["kept", "lost"])
def test_a_lost_ledger_is_an_error(base, marker):
    shutil.rmtree(base / "ledger")
    if marker == "lost":
        (base / ".logpp").unlink()
    put(base, "march", stream(3, 10, "2024-03-01"))
    for stage in ("run", "run", "status", "check"):
        assert "restore ledger/ from a backup" in error("logpp", stage, base)
    assert "left out 60,200 lines" in update(base, "--adopt")
    assert published(base) == 60_210


def test_a_base_that_cannot_be_written_to(base):
    if subprocess.run(["unshare", "-rm", "mount", "--bind", base, base]).returncode:
        pytest.skip("this system does not let a test mount a directory")
    (base / "ledger/work.lock").unlink()
    script = 'mount --bind -o ro . "$PWD"; cd "$PWD"; ! touch x 2>/dev/null && logpp check .'
    assert shell(f"unshare -rm bash -ec '{script}'", base).stdout.startswith(b"sound: 1 month")


def test_a_log_that_is_gone_with_its_keys(base):
    flip(min(base.glob("ledger/data/*.keys")))
    (base / "logs/0.log").unlink()
    assert b"if that log is gone, add --force" in run("logpp", "check", base, status=1).stdout
    assert "fall from 60,200 to 200" in update(base, "--rebuild=2024-01", "--force")
    run("logpp", "check", base)
