"""A log that has only grown is parsed from its bookmark, and counts as if it were read whole."""

import gzip
import random

import pytest
from bases import stream
from in_process import Base

from logpp_filters.parsing.scanning import BlockScanner
from logpp_filters.store.events import resuming

LINES = stream(1, 600, agents=True)  # They span the turn of a month.


@pytest.fixture
def scanned(monkeypatch):
    """The blocks that were parsed. Short logs get bookmarks too."""
    blocks, scan = [], BlockScanner.scan

    def noting(self, block):
        blocks.append(block)
        return scan(self, block)

    monkeypatch.setattr(BlockScanner, "scan", noting)
    monkeypatch.setattr(resuming, "LEAST_EVENTS", 1)
    return blocks


def rejected(base):
    return [gzip.decompress(path.read_bytes()) for path in base.path.glob("rejected/*.gz")]


def test_only_the_new_lines_are_parsed(base, scanned):
    for start, stop in [(0, 200), (200, 201), (201, 600)]:
        base.put("access.log", LINES[:stop])
        scanned.clear()
        base.update()
        assert b"".join(scanned) == b"".join(LINES[start:stop])
    base.assert_holds(LINES)


@pytest.mark.parametrize("seed", range(4))
def test_a_log_that_is_read_at_any_byte_gives_what_one_reading_gives(seed, tmp_path, scanned):
    rng, lines = random.Random(seed), list(LINES)
    for odd in (b"no request\n", b"\n", b"nor this one\r\n"):
        lines.insert(rng.randrange(300, len(lines)), odd)
    text, grown, whole = b"".join(lines), Base(tmp_path / "grown"), Base(tmp_path / "whole")
    for size in [*sorted(rng.sample(range(20_000, len(text)), 6)), len(text)]:
        grown.put("access.log", text[:size])
        grown.update()
    assert sum(map(len, scanned)) < 1.1 * len(text)
    whole.put("access.log", text)
    whole.update()
    grown.assert_holds(LINES)
    assert rejected(grown) == rejected(whole)
    assert sorted(rejected(grown)[0].splitlines()) == [b"no request", b"nor this one"]
    # It is known as the same log, so its copy adds nothing.
    grown.put("access.log.1.gz", text)
    grown.delete("logs/access.log")
    grown.update()
    grown.assert_holds(LINES)


def test_rejected_lines_that_the_user_edited_are_not_taken_over(base, scanned):
    lines = [*LINES[:200], b"one\n", *LINES[200:400], b"two\n", *LINES[400:500], b"three\n"]
    base.put("access.log", lines[:300])
    base.update()
    base.put("access.log", lines[:450])
    assert "rejected 1 of 150 new lines" in base.update()
    (path,) = base.path.glob("rejected/*.gz")
    path.write_bytes(gzip.compress(b"# seen\none\ntwo\n"))
    base.put("access.log", lines)
    base.update()
    assert rejected(base) == [b"one\ntwo\nthree\n"]


def test_an_edit_before_the_bookmark_is_seen(base, scanned):
    base.put("access.log", LINES[:300])
    base.update()
    edited = LINES[150].replace(b"10.", b"11.", 1)
    base.put("access.log", [*LINES[:150], edited, *LINES[151:]])
    assert not base.process()
    assert "may be a correction" in base.said
    base.update(replace=["access.log"])
    base.assert_holds([*LINES[:150], edited, *LINES[151:]])


def test_the_start_is_parsed_if_its_events_are_needed(base, scanned):
    """A longer log takes over the known lines, and the processed files that had them are gone."""
    base.put("access.log", LINES[:300])
    base.update()
    base.delete("processed")
    base.put("access.log", LINES)
    base.update()
    base.forget("access.log")
    assert base.events() == 0
    base.forget("access.log", undo=True)
    base.update()
    base.assert_holds(LINES)


def test_a_header_line_still_holds_for_the_lines_after_it(base, scanned):
    header = b"#Fields: date time c-ip cs-method cs-uri-stem sc-status\n"
    lines = [b"2024-03-01 12:00:%02d 192.0.2.1 GET /d/%d 200\n" % (n, n) for n in range(40)]
    for stop in (20, 40):
        base.put("ex.log", [header, *lines[:stop]])
        base.update()
    base.assert_holds([header, *lines])
