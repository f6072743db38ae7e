"""A file under a known name: grown, cut, repaired, rewritten or emptied."""

import re

import pytest
from bases import line, stream, web

S, T = stream(1, 3000), stream(2, 3000)
A = web(0, 2000)
CHECKS = [
    line("2024-01-25", "10.5555/health", clock=f"12:{n // 60:02}:{n % 60:02}") for n in range(600)
]


def masked(lines):
    return [re.sub(rb"^(\d+\.\d+)[.\d]+", rb"\1.0.0", text) for text in lines]


def joined(*sizes):
    return [text for server, own in enumerate(sizes, 1) for text in web(*own, server)]


# Each is what one file holds in turn, and the lines that must then count.
ONLY_ADDED_TO = {
    "grown": ([S[:1000], S[:2000]], S[:2000]),
    "cut": ([S[:1000], S[:700]], S[:1000]),
    "cut inside a line": ([S[:1000], b"".join(S[:700])[:-8]], S[:1000]),
    "its start cut off inside a line": ([S[:1000], b"".join(S[200:1000])[2:]], S[:1000]),
    "a day earlier": ([S[1000:2000], S[:2000]], S[:2000]),
    "shifted on": ([S[:1000], S[200:1200]], S[:1200]),
    "shifted back": ([S[200:1200], S[:1000]], S[:1200]),
    "another export": ([S[:700], T[:1000]], S[:700] + T[:1000]),
    "half of its first line": ([S[0][:-8], S], S),
    "too little of its first line": ([S[0][:20], S], S),
    "a moving window with a swap": (
        [A[:1400], [*A[200:700], A[701], A[700], *A[702:1420]]],
        A[:1420],
    ),
    "joined servers, of which one rotates": (
        [joined((0, 900), (0, 300), (0, 900)), joined((0, 950), (300, 50), (0, 950))],
        joined((0, 950), (0, 350), (0, 950)),
    ),
    "edited and grown": ([S[:1000], [*S[:500], T[500], *S[501:1100]]], [*S[:1100], T[500]]),
    "the same request an hour later": ([line(), line(clock="13:00:00")], [line(), line()]),
}


@pytest.mark.parametrize("deleted", [(), ("processed",)], ids=["kept", "deleted"])
@pytest.mark.parametrize("story", ONLY_ADDED_TO)
def test_only_a_repair_takes_lines_away(base, story, deleted):
    versions, lines = ONLY_ADDED_TO[story]
    for text in versions:
        base.delete(*deleted)
        base.put("latest", text)
        assert "repaired" not in base.update()
    base.assert_holds(lines)


@pytest.mark.parametrize("cut", [1, 3, 8, 30, 45])
@pytest.mark.parametrize("order", [1, -1])
def test_a_line_that_was_still_being_written(base, cut, order):
    lines = [*S[:99], line("2024-01-21", "10.5555/long-name", "https://a.example.org/"), *S[99:200]]
    for text in [b"".join(lines[:100])[:-cut], lines][::order]:
        base.put("live", text)
        assert base.update() == ""
    base.assert_holds(lines)
    assert not [*base.path.glob("rejected/*")] or order == -1


def test_rejected_lines_are_told_once_as_a_log_grows(base):
    for size, junk, is_told in ((100, 1, True), (200, 1, False), (300, 2, True)):
        base.put("live", [b"junk\n", *S[:size], *[b"more junk\n"] * (junk - 1)])
        assert ("rejected" in base.update()) == is_told
    assert len([*base.path.glob("rejected/*")]) == 1


@pytest.mark.parametrize("deleted", [(), ("processed",)], ids=["kept", "deleted"])
@pytest.mark.parametrize("edit", ["changed", "removed", "added", "first", "last", "every third"])
def test_a_repair_replaces_and_says_so(base, edit, deleted):
    old = S[:1000]
    new = {
        "changed": old[:400] + T[400:410] + old[410:],
        "removed": old[:400] + old[450:],
        "added": old[:400] + T[400:410] + old[400:],
        "first": T[:1] + old[1:],
        "last": old[:-1] + T[999:1000],
        "every third": [T[n] if n % 3 == 1 else old[n] for n in range(1000)],
    }[edit]
    base.put("a.gz", old)
    base.put("other", T[2000:])
    base.update()
    base.delete(*deleted)
    base.put("a.gz", new)
    assert f"logs/a.gz: repaired: its {len(new):,} events replace the 1,000" in base.update()
    base.assert_holds(new + T[2000:])
    base.put("a.gz", old)
    assert "repaired" in base.update()
    base.assert_holds(old + T[2000:])


def test_a_repair_takes_its_lines_from_all_earlier_versions(base):
    fixed = [*S[1000:1500], *T[1500:1510], *S[1510:2500]]
    for text in (S[:2000], S[1000:2500], fixed):
        base.put("a", text)
        messages = base.update()
    assert messages.count("repaired") == 1
    base.assert_holds(S[:1000] + fixed)


def test_a_repair_is_told_only_after_its_commit(base, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    base.put("a", S)
    base.update()
    base.put("a", S[:9] + S[10:])
    monkeypatch.setattr("logpp_filters.store.ledger.commits.write_record", full_disk)
    with pytest.raises(OSError, match="No space"):
        base.process()
    assert base.said == ""


def test_a_repair_beside_a_backup_is_told(base):
    base.put("a", S)
    base.update()
    base.put("a.bak", S)
    base.put("a", fixed := [*S[:1500], *T[1500:1510], *S[1510:]])
    assert "another file still holds its earlier version" in base.update()
    assert base.forget("a.bak")
    base.update()
    base.assert_holds(fixed)


@pytest.mark.parametrize("deleted", [(), ("processed",)], ids=["kept", "deleted"])
@pytest.mark.parametrize("name", ["access.log.1.gz", "old/access.log-20240302", "access.log"])
def test_a_log_that_is_masked_as_it_is_rotated(base, name, deleted):
    base.put("access.log", b"".join(A[:1900]) + A[1900][:-12])
    base.put("extract", A[:1900:7])
    base.update()
    base.delete(*deleted)
    base.put("access.log", today := web(0, 100, day=2))
    base.put(name, masked(A))
    assert base.update() == ""
    base.assert_holds(A + today * (name != "access.log"))
    base.put("masked copy", masked(A)[::3])
    base.put("copy from before", A[:1900])
    base.update()
    base.assert_holds(A + today * (name != "access.log"))


def test_a_masked_log_is_forgotten_with_its_original(base):
    for lines in (A, masked(A)):
        base.put("access.log", lines)
        base.update()
    assert base.forget("access.log")
    base.put("part", A[:50])
    base.update()
    base.assert_holds(A[:50])


def test_a_date_before_any_ending_is_a_rotation(base):
    base.put("access.txt", A[:1900])
    base.update()
    base.delete("logs/access.txt")
    base.put("access.2024-03-01.txt", masked(A))
    assert (base.update(), base.events()) == ("", 2000)


def test_a_rotated_log_whose_requests_were_changed_too_gets_a_warning(base):
    base.put("access.log", A)
    base.update()
    base.delete("logs/access.log")
    base.put("access.log.1", masked(A[:500] + A[501:]))
    assert "seems to have the same requests as logs/access.log@" in base.update()


def test_many_logs_with_the_same_events_get_two_lines(base):
    for number in range(6):
        base.put(f"{number}x", [text.replace(b"Firefox", b"%d" % number) for text in A[:9]])
    assert len(base.update().splitlines()) == 2


def test_the_same_events_under_another_name_count_with_a_warning(base):
    base.put("access.log", A)
    base.update()
    base.put("masked", masked(A))
    assert (
        "logs/masked: warning: it seems to have the same requests as logs/access.log@"
        in base.update()
    )
    assert base.forget("access.log")
    base.update()
    base.assert_holds(A)


@pytest.mark.parametrize("runs", [1, 2])
def test_live_logs_that_start_with_the_same_health_checks(base, runs):
    for name in "ab":
        base.put(name, CHECKS)
    base.update()
    for name, own in (("a", S), ("b", T)):
        base.put(name, CHECKS + own)
        if name == "b" or runs == 2:
            base.update()
    base.assert_holds(CHECKS + S + CHECKS + T)


def test_an_emptied_name_is_told_once_and_stays_counted(base):
    base.put("a.gz", S)
    base.update()
    base.put("a.gz", b"").write_bytes(b"")
    assert "logpp forget BASE logs/a.gz withdraws" in base.update()
    base.put("a.gz", T)
    base.update()
    base.put("a.gz", b"")
    assert (base.update(), base.events()) == ("", 6000)


def test_a_name_that_is_emptied_by_rotation_is_not_told(base):
    base.put("log", S[:100])
    base.update()
    base.put("log.1", S[:150])
    base.put("log", b"")
    assert (base.update(), base.events()) == ("", 150)


@pytest.mark.parametrize("ending", ["partial", "filepart", "crdownload", "unknown"])
def test_a_download_in_progress(base, ending):
    part = base.put(f"a.log.{ending}", b"".join(S[:600])[:-20])
    base.update()
    passed = [entry["file"] for entry in base.status()["passed_over"]]
    assert passed == ([] if ending == "unknown" else [f"logs/a.log.{ending}"])
    part.unlink()
    base.put("a.log", S[:1000])
    base.update()
    base.assert_holds(S[:1000])
