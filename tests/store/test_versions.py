"""A file under a known name: grown, cut, corrected, masked or emptied."""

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
    "lines added inside": ([S[:1000], S[:400] + T[400:410] + S[400:1000]], S[:1000] + T[400:410]),
    "the same request an hour later": ([line(), line(clock="13:00:00")], [line(), line()]),
}


@pytest.mark.parametrize("deleted", [(), ("processed",)], ids=["kept", "deleted"])
@pytest.mark.parametrize("story", ONLY_ADDED_TO)
def test_a_file_that_changes_by_itself_needs_no_hand(base, story, deleted):
    versions, lines = ONLY_ADDED_TO[story]
    for text in versions:
        base.delete(*deleted)
        base.put("latest", text)
        base.update()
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


CORRECTED = {
    "changed": S[:400] + T[400:410] + S[410:1000],
    "removed": S[:400] + S[450:1000],
    "first": T[:1] + S[1:1000],
    "last": S[:999] + T[999:1000],
    "every third": [T[n] if n % 3 == 1 else S[n] for n in range(1000)],
    "edited and grown": S[:500] + T[500:520] + S[520:1100],
    "a few for more, and grown": S[:500] + T[500:504] + S[503:1100],
}


def held_back(base, name):
    """The run fails, leaves the counts as they are, and gives the command that replaces the log."""
    before = base.events()
    assert not base.process()
    assert f"run: logpp run --replace logs/{name} BASE; to " in base.said
    assert base.events() == before


@pytest.mark.parametrize("deleted", [(), ("processed",)], ids=["kept", "deleted"])
@pytest.mark.parametrize("edit", CORRECTED)
def test_only_the_user_takes_lines_away(base, edit, deleted):
    base.put("a.gz", S[:1000])
    base.put("other", T[2000:])
    base.update()
    base.delete(*deleted)
    base.put("a.gz", new := CORRECTED[edit])
    held_back(base, "a.gz")
    assert f"a.gz: its {len(new):,} events replace the 1,000" in base.update(replace=["a.gz"])
    base.assert_holds(new + T[2000:])
    assert "has no earlier version to replace" in base.update(replace=["a.gz"])
    base.put("a.gz", S[:1000])
    base.update(replace=["a.gz"])
    base.assert_holds(S[:1000] + T[2000:])


def test_a_new_name_keeps_both(base):
    base.put("day.gz", joined((0, 300), (0, 300), (0, 300)))
    base.update()
    path = base.put("day.gz", web(0, 300, 1) + web(0, 300, 3) + web(0, 50, 4))
    held_back(base, "day.gz")
    path.rename(path.with_name("day-2.gz"))
    base.update()
    base.assert_holds(joined((0, 300), (0, 300), (0, 300), (0, 50)))


def test_last_lines_that_were_erased_go_when_the_user_says_so(base):
    for lines in (S[:103], S[:100]):
        base.put("a", lines)
        base.update()
    base.assert_holds(S[:103])
    base.update(replace=["logs/a"])
    base.assert_holds(S[:100])


def test_what_cannot_be_replaced(base):
    base.put("a", S[:100])
    for name, cause in (("a", "no earlier log of these days"), ("b", "no readable log has this")):
        assert not base.process(replace=[name])
        assert cause in base.said
    assert base.events() == 0


def test_a_correction_takes_its_lines_from_all_earlier_versions(base):
    for text in (S[:2000], S[1000:2500]):
        base.put("a", text)
        base.update()
    base.put("a", fixed := [*S[1000:1500], *T[1500:1510], *S[1510:2500]])
    base.update(replace=["a"])
    base.assert_holds(S[:1000] + fixed)


def test_a_correction_is_told_only_after_its_commit(base, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    base.put("a", S)
    base.update()
    base.put("a", S[:9] + S[10:])
    monkeypatch.setattr("logpp_filters.store.ledger.commits.write_record", full_disk)
    with pytest.raises(OSError, match="No space"):
        base.process(replace=["a"])
    assert base.said == ""


def test_a_correction_beside_a_backup(base):
    base.put("a", S)
    base.update()
    base.put("a.bak", S)
    base.put("a", fixed := [*S[:1500], *T[1500:1510], *S[1510:]])
    held_back(base, "a")
    base.update(replace=["a"])
    base.put("a.bak.gz", S)
    assert "a.bak.gz: not counted, as a correction has replaced this text" in base.update()
    base.assert_holds(fixed)


@pytest.mark.parametrize("backup", [S[:1000], S[:900], S[300:1000]], ids=["whole", "start", "end"])
@pytest.mark.parametrize("fixed", [S[:400] + S[410:1000], T[:1000]], ids=["erased", "all new"])
def test_a_backup_that_comes_after_the_correction(base, fixed, backup):
    base.put("a", S[:1000])
    base.update()
    base.put("a", fixed)
    base.update(replace=["a"])
    base.put("backup.gz", backup)
    base.update()
    base.assert_holds(fixed)


def test_a_correction_that_keeps_only_the_first_lines(base):
    base.put("a", S[:400])
    base.update()
    base.put("a", S[:100] + T[100:400])
    held_back(base, "a")


@pytest.mark.parametrize("name", ["access.log.1", "access.log-20240302.gz"])
def test_rotation_does_not_release_a_correction(base, name):
    base.put("access.log", S[:400])
    base.update()
    base.put("access.log", fixed := [*S[:100], *T[100:110], *S[110:400]])
    held_back(base, "access.log")
    base.put(name, fixed)
    base.put("access.log", S[400:600])
    assert not base.process()
    base.update(replace=[name])
    base.assert_holds(fixed + S[400:600])


@pytest.mark.parametrize("unmasked", [1, 300])
def test_a_masked_log_whose_first_lines_needed_no_mask(base, unmasked):
    base.put("access.log", A[:400])
    base.update()
    base.delete("logs/access.log")
    base.put("access.log.1", A[:unmasked] + masked(A[unmasked:400]))
    base.update()
    base.assert_holds(A[:400])


@pytest.mark.parametrize(
    ("raw", "later", "events"),
    [
        ([S[:300], S[300:600], S[600:900]], S[:1000], 1000),
        ([S[:400]], S[200:600], 600),
        ([S[200:600]], S[:400], 600),
        ([S[:900]], S[200:600], 900),
    ],
    ids=["joined", "a later window", "an earlier window", "a part"],
)
def test_a_masked_log_that_overlaps_deleted_logs(base, raw, later, events):
    for number, lines in enumerate(raw):
        base.put(f"{number}", lines)
    base.update()
    base.delete(*(f"logs/{number}" for number in range(len(raw))))
    base.put("masked.gz", masked(later))
    assert "an earlier log has them with other addresses" in base.update()
    base.assert_holds(S[:events])


def test_a_masked_export_waits_while_its_original_is_there(base):
    base.put("raw", S[:400])
    base.update()
    base.put("export", masked(S[4:400]))
    assert not base.process()
    assert "logs/export: not counted: it may repeat requests of logs/raw" in base.said
    assert "--replace" not in base.said  # That would lose the first four lines.
    base.delete("logs/raw")
    base.update()
    assert base.events() == 400


@pytest.mark.parametrize("name", ["export", "sent"])
def test_a_masked_export_waits_if_it_comes_with_its_original(base, name):
    base.put("raw", S[:400])
    base.put(name, masked(S[200:500]))
    assert not base.process()
    assert f"logs/{name}: not counted: it may repeat requests of logs/raw" in base.said
    assert base.events() == 400
    base.delete("logs/raw")
    base.update()
    assert base.events() == 500


@pytest.mark.parametrize("deleted", [(), ("logs/raw",)])
def test_a_masked_copy_that_lacks_a_line_waits(base, deleted):
    base.put("raw", S[:400])
    base.update()
    base.delete(*deleted)
    base.put("export", masked([*S[:300], *S[301:400]]))
    assert not base.process()
    assert base.events() == 400


def test_no_log_waits_because_of_a_copy_that_waits_itself(base):
    base.put("first", S[:400])
    base.put("second", S[400:800])
    base.put("export", masked(S[200:600]))
    assert not base.process()
    assert base.events() == 800


def test_a_copy_that_is_cut_inside_its_first_address_is_no_masked_export(base):
    base.put("raw", S[:400])
    base.update()
    base.put("tail", b"".join(S[200:500])[2:])
    base.update()
    base.assert_holds(S[:500])


def test_a_monitors_rounds_are_no_masked_copy(base):
    """Two servers see only the same 97 URLs, and rotate at different times."""
    base.put("one", A[:400])
    base.update()
    base.delete("logs/one")
    base.put("two", masked(A[300:700]))
    base.update()
    assert base.events() == 800


def test_a_short_masked_log_is_held_back_under_any_name(base):
    base.put("access.log", A[:60])
    base.update()
    base.delete("logs/access.log")
    base.put("access.old", masked(A[:60]))
    held_back(base, "access.old")


@pytest.mark.parametrize(
    ("first", "names"),
    [(CHECKS, ["web1/log.1.gz", "web2/log.1.gz"]), (CHECKS[:1], ["cdn-0001.gz", "cdn-0002.gz"])],
)
def test_logs_that_share_no_line_are_different_logs(base, first, names):
    base.put(names[0], first)
    base.update()
    base.delete(f"logs/{names[0]}")
    base.put(names[1], second := [s.replace(b".2.1 ", b".2.2 ") for s in first] + S[2000:2050])
    assert base.update() == ""
    base.assert_holds(first + second)


@pytest.mark.parametrize("grown", [0, 10])
def test_a_log_is_known_after_its_zone_is_corrected(base, grown):
    lines = [
        b'192.0.2.1 - - "2024-03-09 21:%02d:00" https://j.example.org/j/article/view/%d 200 "x"\n'
        % (n, n)
        for n in range(60)
    ]
    base.put("u.log", lines[:50])
    base.update(log_format=["zone=UTC ojs"])
    base.delete("logs/u.log")
    base.put("u.log.gz", lines[: 50 + grown])
    base.update(log_format=["zone=America/New_York ojs"])
    assert (base.events(), base.faults()) == (50 + grown, [])


ZONELESS = [
    b'192.0.2.1 - - "2024-03-%02d %02d:00:00" https://j.example.org/j/article/view/%d 200 "x"\n'
    % (19 + n // 24, n % 24, n)
    for n in range(96)
]


@pytest.mark.parametrize("later", [ZONELESS, ZONELESS[18:]], ids=["joined", "overlapping"])
def test_logs_that_overlap_after_the_zone_is_corrected(base, later):
    base.put("a", ZONELESS[:30])
    base.put("b", ZONELESS[30:54])
    base.update(log_format=["zone=UTC ojs"])
    base.put("later", later)
    base.update(log_format=["zone=America/New_York ojs"])
    assert (base.events(), base.faults()) == (96, [])
    base.update(log_format=["zone=America/New_York ojs"], rebuild=["2024-03"])
    assert (base.events(), base.faults()) == (96, [])


def test_a_months_only_log_is_forgotten_and_counted_again_in_another_zone(base):
    base.put("a", ZONELESS)
    (base.path / "logpp.toml").write_text('log_format = ["zone=UTC ojs"]')
    base.update()
    base.forget("a")
    (base.path / "logpp.toml").write_text('log_format = ["zone=America/New_York ojs"]')
    base.update(rebuild=["2024-03"])
    assert base.forget("a", undo=True)
    assert base.events() == 96


@pytest.mark.parametrize("deleted", [(), ("processed",)], ids=["kept", "deleted"])
@pytest.mark.parametrize("name", ["access.log.1.gz", "old/access-2024-03-02T00.log", "access.log"])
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
    assert "logs/part: 50 lines of it stay forgotten" in base.update()
    assert base.forget("part", undo=True)
    base.update()
    base.assert_holds(A[:50])


def test_a_date_before_any_ending_is_a_rotation(base):
    base.put("access.txt", A[:1900])
    base.update()
    base.delete("logs/access.txt")
    base.put("access.2024-03-01.txt", masked(A))
    assert (base.update(), base.events()) == ("", 2000)


@pytest.mark.parametrize(
    ("before", "rotated"),
    [(A, masked(A[:500] + A[501:])), (A[:50], masked(A[:60]))],
    ids=["changed", "short"],
)
def test_a_rotated_log_that_may_be_masked_is_held_back(base, before, rotated):
    base.put("access.log", before)
    base.update()
    base.delete("logs/access.log")
    base.put("access.log.1", rotated)
    held_back(base, "access.log.1")
    base.update(replace=["access.log.1"])
    base.assert_holds(rotated)


def test_a_masked_log_waits_while_its_original_is_there(base):
    base.put("access.log", A)
    base.update()
    base.put("masked", masked(A))
    held_back(base, "masked")
    base.delete("logs/access.log")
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
    base.put("a.gz", T[1:])
    base.update()
    base.put("a.gz", b"")
    assert (base.update(), base.events()) == ("", 5999)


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
