"""A line counts once, whatever files it comes in, and nothing but a repair lowers a count."""

import gzip
import random
import shutil

import pytest
from bases import assert_holds, events, line, published, put, status, stream, update
from support import error, run

S, T = stream(1, 3000), stream(2, 3000)
LONG = stream(3, 30_000)
CHECKS = [
    line("2024-01-25", "10.5555/health", clock=f"12:{n // 60:02}:{n % 60:02}") for n in range(600)
]
# Each story is files in the order they come, and the lines that must then count.
STORIES = {
    "grown": ([S[:1000], S[:2000]], S[:2000]),
    "cut": ([S[:1000], S[:300]], S[:1000]),
    "its end alone": ([S[:1000], S[700:1000]], S[:1000]),
    "contained": ([S[:1000], S[400:410]], S[:1000]),
    "a day earlier": ([S[1000:2000], S[:2000]], S[:2000]),
    "shifted on": ([S[:1000], S[500:1500]], S[:1500]),
    "shifted back": ([S[500:1500], S[:1000]], S[:1500]),
    "shifted by all but four": ([LONG[:15_004], LONG[15_000:]], LONG),
    "bridged": ([S[:1000], S[2000:], S[990:2010]], S),
    "joined": ([S[:1000], S[1000:2000], S[2000:], S], S),
    "joined in another order": ([S[:1000], T[:1000], T[:1000] + S[:1000]], S[:1000] + T[:1000]),
    "split": ([S, S[:1000], S[1000:]], S),
    "joined with themselves overlapping": ([S[:600], S[400:900], S[:600] + S[400:900]], S[:900]),
    "500 in the middle of both": (
        [LONG[:9000], T[:1500] + LONG[4000:4500] + T[1500:]],
        LONG[:9000] + T,
    ),
    "a window with a header and a footer": (
        [[b"# export\n", *part, b"# end\n"] for part in (S[:2000], S[500:2600])],
        S[:2600],
    ),
    "newest first": (
        [S[1500:1700] + S[1000:1500] + S[:1000], S[2000:2200] + S[1500:2000] + S[1000:1500]],
        S[:2200],
    ),
    "a download that ends in an error": ([S, [*S[:2000], b"curl: (18) transfer closed\n"]], S),
    "two neighbours swapped": ([S[:2000], [*S[1600:1800], S[1801], S[1800], *S[1802:]]], S),
    "split inside an address": ([S, b"".join(S[:1000]) + S[1000][:2], b"".join(S[1000:])[2:]], S),
    "its end first, cut inside an address": ([b"".join(S[1000:])[2:], S], S),
    "ended by a crash": ([b"".join(S[:1000]) + S[1000][:-9] + bytes(500), S], S),
    "another export": ([S[:700], T[:1000]], S[:700] + T[:1000]),
    "repeats": ([S[:10] + S[9:10] * 700 + S[10:20]], S[:20] + S[9:10] * 700),
}


def counted_once(base, lines):
    assert published(base) == len(lines)
    assert_holds(base, lines)
    stored = b"".join(gzip.decompress(path.read_bytes()) for path in base.glob("processed/*"))
    parsed = run("logpp-parse", stdin=b"".join(lines)).stdout
    assert sorted(stored.splitlines()) == sorted(parsed.splitlines())


@pytest.mark.parametrize("how", ["one run", "one name", "each deleted"])
@pytest.mark.parametrize("story", STORIES)
def test_overlap(tmp_path, story, how):
    files, lines = STORIES[story]
    for number, text in enumerate(files):
        path = put(tmp_path, "latest.gz" if how == "one name" else f"{number}.log", text)
        if how != "one run":
            run("logpp", "process", tmp_path)
            path.unlink()
    update(tmp_path)
    counted_once(tmp_path, lines)


def test_line_ends_and_blank_lines_do_not_hide_an_overlap(tmp_path):
    put(tmp_path, "a", S[:1000])
    put(tmp_path, "b", b"".join(S[500:1500]).decode().replace("\n", "\r\n\r\n").encode("utf-16"))
    update(tmp_path)
    counted_once(tmp_path, S[:1500])


@pytest.mark.parametrize("cut", [1, 3, 8, 30])
@pytest.mark.parametrize("whole_first", [False, True])
def test_a_line_that_was_still_being_written(tmp_path, cut, whole_first):
    lines = [*S[:99], line("2024-01-21", "10.5555/long-name", "https://a.example.org/"), *S[99:200]]
    versions = [b"".join(lines[:100])[:-cut], lines]
    for text in reversed(versions) if whole_first else versions:
        put(tmp_path, "live", text)
        update(tmp_path)
    counted_once(tmp_path, lines)


@pytest.mark.parametrize("pattern", ["among traffic", "all night", "at both starts"])
def test_health_checks_on_two_servers_all_count(tmp_path, pattern):
    logs = []
    for own in (S, T):
        if pattern == "among traffic":
            logs.append([text for pair in zip(own, CHECKS, strict=False) for text in pair])
        else:
            start = 500 if pattern == "all night" else 0
            logs.append(own[:start] + CHECKS + own[start:])
        put(tmp_path, f"{len(logs)}.log", logs[-1])
    update(tmp_path)
    counted_once(tmp_path, logs[0] + logs[1])


@pytest.mark.parametrize(
    "mix", ["by time", "shuffled", "one log shuffled", "every third line", "a tenth"]
)
def test_an_interleaving_is_never_counted_twice(tmp_path, mix):
    put(tmp_path, "s", S)
    put(tmp_path, "t", T)
    update(tmp_path)
    mixed = {
        "by time": sorted(S + T),
        "shuffled": random.Random(1).sample(S + T, 6000),
        "one log shuffled": random.Random(1).sample(S, 3000),
        "every third line": S[::3],
        "a tenth": sorted(S[::10] + stream(8, 600)),
    }
    put(tmp_path, "mixed", mixed[mix])
    assert "logs/mixed: not counted: it has lines of logs/" in error("logpp", "run", tmp_path)
    counted_once(tmp_path, S + T)
    (tmp_path / "logpp.toml").write_text('separate = ["mixed"]\n')
    update(tmp_path)
    assert published(tmp_path) == 6000 + len(mixed[mix])


@pytest.mark.parametrize("processed", ["kept", "deleted"])
@pytest.mark.parametrize("edit", ["changed", "removed", "added", "first", "every tenth"])
def test_a_repair_replaces_and_says_so(tmp_path, edit, processed):
    old = S[:1000]
    new = {
        "changed": old[:400] + T[400:410] + old[410:],
        "removed": old[:400] + old[450:],
        "added": old[:400] + T[400:410] + old[400:],
        "first": T[:1] + old[1:],
        "every tenth": [T[n] if n % 10 == 5 else old[n] for n in range(1000)],
    }[edit]
    put(tmp_path, "a.gz", old)
    put(tmp_path, "other", T[2000:])
    update(tmp_path)
    if processed == "deleted":
        shutil.rmtree(tmp_path / "processed")
    put(tmp_path, "a.gz", new)
    assert f"logs/a.gz: repaired: its {len(new):,} events replace the 1,000" in update(tmp_path)
    assert_holds(tmp_path, new + T[2000:])
    run("logpp", "check", tmp_path)


def test_a_repair_withdraws_only_what_it_changes(tmp_path):
    fixed = [*S[1000:1500], *T[1500:1510], *S[1510:2500]]
    for text in (S[:2000], S[1000:2500], fixed):
        put(tmp_path, "a", text)
        messages = update(tmp_path)
    assert messages.count("repaired") == 1
    counted_once(tmp_path, S[:1000] + fixed)
    put(tmp_path, "a", fixed[200:700] + fixed[701:] + S[2500:])
    assert "rolled off" in update(tmp_path)
    counted_once(tmp_path, S[:1000] + fixed[:700] + fixed[701:] + S[2500:])
    run("logpp", "check", tmp_path)


def test_a_repair_beside_a_backup_is_told(tmp_path):
    put(tmp_path, "a", S)
    update(tmp_path)
    put(tmp_path, "a.bak", S)
    put(tmp_path, "a", fixed := [*S[:1500], *T[1500:1510], *S[1510:]])
    assert "another file still holds its earlier version" in update(tmp_path)
    run("logpp", "forget", tmp_path, "a.bak")
    counted_once(tmp_path, fixed)


def test_a_live_log_with_half_of_its_first_line(tmp_path):
    for text in (S[0][:-8], S):
        put(tmp_path, "live", text)
        assert "warning" not in update(tmp_path)
    counted_once(tmp_path, S)


@pytest.mark.parametrize("runs", [1, 2])
def test_live_logs_that_start_with_the_same_health_checks(tmp_path, runs):
    for name in "ab":
        put(tmp_path, name, CHECKS)
    update(tmp_path)
    for name, own in (("a", S), ("b", T)):
        put(tmp_path, name, CHECKS + own)
        if name == "b" or runs == 2:
            update(tmp_path)
    counted_once(tmp_path, CHECKS + S + CHECKS + T)


def test_a_mixed_file_may_take_the_place_of_its_forgotten_parts(tmp_path):
    put(tmp_path, "s", S)
    put(tmp_path, "t", T)
    update(tmp_path)
    put(tmp_path, "mixed", sorted(S + T))
    assert "lines of logs/s, logs/t, too mixed" in update(tmp_path, status=1)
    run("logpp", "forget", tmp_path, "s", "t")
    update(tmp_path)
    assert "would count twice" in error("logpp", "forget", "--undo", tmp_path, "s")
    counted_once(tmp_path, S + T)


def test_separate_may_name_the_earlier_log(tmp_path):
    (tmp_path / "logpp.toml").write_text('separate = ["staging/"]')
    for name, text in (("staging/a", S[::3]), ("a", S)):
        put(tmp_path, name, text)
        update(tmp_path)
    assert published(tmp_path) == 4000


def test_an_edited_copy_under_another_name_adds_only_its_edits(tmp_path):
    put(tmp_path, "a", S[:1000])
    put(tmp_path, "b", S[:400] + T[400:401] + S[401:405] + T[405:406] + S[406:1000])
    update(tmp_path)
    counted_once(tmp_path, [*S[:1000], T[400], T[405]])


def test_an_emptied_name_is_told_once_and_stays_counted(tmp_path):
    put(tmp_path, "a.gz", S)
    update(tmp_path)
    put(tmp_path, "a.gz", b"").write_bytes(b"")
    assert "logpp forget BASE logs/a.gz withdraws" in update(tmp_path)
    put(tmp_path, "a.gz", T)
    update(tmp_path)
    put(tmp_path, "a.gz", b"")
    assert (update(tmp_path), published(tmp_path)) == ("", 6000)


def test_a_name_that_is_emptied_by_rotation_is_not_told(tmp_path):
    put(tmp_path, "log", S[:100])
    update(tmp_path)
    put(tmp_path, "log.1", S[:150])
    put(tmp_path, "log", b"")
    assert (update(tmp_path), events(tmp_path)) == ("", 150)


@pytest.mark.parametrize("ending", ["partial", "filepart", "crdownload", "unknown"])
def test_a_download_in_progress(tmp_path, ending):
    part = put(tmp_path, f"a.log.{ending}", b"".join(S[:600])[:-20])
    update(tmp_path)
    passed = [entry["file"] for entry in status(tmp_path)["passed_over"]]
    assert passed == ([] if ending == "unknown" else [f"logs/a.log.{ending}"])
    part.unlink()
    put(tmp_path, "a.log", S[:1000])
    update(tmp_path)
    counted_once(tmp_path, S[:1000])
