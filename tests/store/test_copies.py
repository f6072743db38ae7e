"""A line counts once, whatever files it comes in, and in whatever order they come."""

import random
import re
import tarfile
from itertools import permutations

import pytest
from bases import line, stream, web
from in_process import Base

S, T = stream(1, 3000), stream(2, 3000)
LONG = stream(3, 40_000)
CHECKS = [
    line("2024-01-25", "10.5555/health", clock=f"12:{n // 60:02}:{n % 60:02}") for n in range(600)
]
A, B = web(0, 2000), web(0, 2000, server=2)
FIVE = [web(0, 1000, server=number) for number in range(1, 6)]
API = [text.replace(b"/d/", b"/api%d?id=%d" % (n % 3, n)) for n, text in enumerate(A)]
HEADER = b"#Version: 1.0\n#Fields: date time x-edge-location c-ip cs-method cs-uri-stem sc-status\n"
W3C = [b"2024-03-09\t10:00:%02d\tFRA56\t192.0.2.1\tGET\t/d/%d\t200\n" % (n, n) for n in range(30)]


def by_time(lines):
    return sorted(lines, key=lambda text: text.split()[3])


def monitored(lines, urls, every):
    """A monitor asks every server for the same URLs in the same second."""
    for number, text in enumerate(lines, 1):
        yield text
        stamp = b" ".join(text.split()[3:5])
        for url in range(0 if number % every else urls):
            yield b'192.0.2.9 - - %s "GET /check/%d HTTP/1.1" 200 2 "-" "monitor"\n' % (stamp, url)


def twins(urls, every, size=2000):
    logs = [list(monitored(lines[:size], urls, every)) for lines in (A, B)]
    return logs, logs[0] + logs[1]


def night():
    logs = [list(monitored(lines[:300], 9, 3)) for lines in (A, B)]
    logs = [[s for n, s in enumerate(log) if b"monitor" in s or not 400 < n < 800] for log in logs]
    return logs, logs[0] + logs[1]


def edited(lines, numbers, others=T):
    copy = [others[n] if n in numbers else text for n, text in enumerate(lines)]
    return [lines, copy], lines + [others[n] for n in numbers]


def among_traffic(lines):
    return [text for pair in zip(lines, CHECKS, strict=False) for text in pair]


# Each story is some files, and the lines that must then count.
STORIES = {
    "grown": ([S[:1000], S[:2000]], S[:2000]),
    "its end alone": ([S[:1000], S[700:1000]], S[:1000]),
    "contained": ([S[:1000], S[400:410]], S[:1000]),
    "a single line": ([S[:1000], S[400:401]], S[:1000]),
    "one line over and over, grown": ([S[:1] * 3, S[:1] * 3 + S[1:9]], S[:1] * 3 + S[1:9]),
    "shifted": ([S[:1000], S[500:1500]], S[:1500]),
    "shifted by all but four": ([LONG[:35_004], LONG[35_000:]], LONG),
    "bridged": ([S[:1000], S[2000:], S[990:2010]], S),
    "joined": ([S[:1000], S[1000:], S], S),
    "joined in another order": ([S[:1000], T[:1000], T[:1000] + S[:1000]], S[:1000] + T[:1000]),
    "joined with themselves overlapping": ([S[:600], S[400:900], S[:600] + S[400:900]], S[:900]),
    "two parts and the whole": ([A[:1000], A[997:], A], A),
    "100 in the middle of both": ([S, T[:900] + S[1000:1100] + T[900:]], S + T),
    "99 in the middle of both": ([S, T[:900] + S[1001:1100] + T[900:]], S + T + S[1001:1100]),
    "three where they meet": ([S[:1000], S[997:]], S + S[997:1000]),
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
    "cut inside an address, and longer": ([b"".join(S[1000:])[2:], S[:1010]], S),
    "cut inside a DOI": (
        [b"".join(CHECKS[:9] + S[:30]) + CHECKS[9][:-9], CHECKS[:9] + S[:30] + CHECKS[9:]],
        S[:30] + CHECKS,
    ),
    "ended by a crash": ([b"".join(S[:1000]) + S[1000][:-9] + bytes(500), S], S),
    "a whole last line with no newline": ([b"".join(S[:300])[:-1], S[:299] + T], S[:300] + T),
    "another export": ([S[:700], T[:1000]], S[:700] + T[:1000]),
    "repeats": ([S[:10] + S[9:10] * 700 + S[10:20]], S[:20] + S[9:10] * 700),
    "other line ends": (
        [S[:1000], b"".join(S[500:]).decode().replace("\n", "\r\n\r\n").encode("utf-16")],
        S,
    ),
    "extracts": ([A, *([s for s in A if part in s] for part in (b" /d/7 ", b"198.18.1.9 "))], A),
    "merged by time": ([A, B, by_time(A + B)], A + B),
    "shuffled": ([S, T, random.Random(1).sample(S + T, 6000)], S + T),
    "small files under one header": (
        [[HEADER, *W3C[:9]], [HEADER, *W3C[9:]], [HEADER, *W3C]],
        [HEADER, *W3C],
    ),
    "three paths in two joins": (
        [B[:500] + API + B[500:900], B[900:1200] + API + B[1200:]],
        B + API,
    ),
    "a shipper's retry": ([A[:1000] + A[744:]], A),
    "two batches of 125, each sent twice": ([A[:300] + A[175:900] + A[775:]], A),
    "docker compose's prefix at two widths": (
        [
            [b"web-1  | " + s for s in A[:300]],
            [b"\x1b[36mweb-1     |\x1b[0m " + s for s in A[250:]],
        ],
        A,
    ),
    "docker compose with and without its prefix": ([[b"web-1  | " + s for s in A], A[250:]], A),
    "an extract by grep, with file names": ([A, [b"logs/a.log:" + s for s in A[::7]]], A),
    "an extract by grep -n": ([S, [b"a.log:%d:" % n + S[n] for n in range(0, 3000, 7)]], S),
    "a live log appended again and again": (
        [A[:500], A[:500] + A[:1000], A[:500] + A[:1000] + A],
        A,
    ),
    "two edits close together": edited(S[:1000], {400, 405}),
    "edits near both ends": edited(S[:1000], {3, 996}),
    "an edit in a short log": edited(S[:90], {40}),
    "every tenth line edited": edited(S[:1000], set(range(5, 1000, 10))),
    "every hundredth line edited": edited(A, set(range(50, 2000, 100)), B),
    "edits at random": edited(A, set(random.Random(1).sample(range(2000), 40)), B),
    "edited blocks": edited(S[:1000], {*range(400, 420), *range(424, 444)}),
    "health checks among traffic": (
        [among_traffic(S), among_traffic(T)],
        among_traffic(S) + among_traffic(T),
    ),
    "health checks all night": (
        [S[:500] + CHECKS + S[500:], T[:500] + CHECKS + T[500:]],
        S + T + CHECKS * 2,
    ),
    "health checks at both starts": ([CHECKS + S, CHECKS + T], S + T + CHECKS * 2),
    "a monitor of 9 URLs": twins(9, 3),
    "a monitor of 70 URLs": twins(70, 300),
    "a monitor of 250 URLs": twins(250, 300),
    "a monitor of 9 URLs, alone at night": night(),
    "a monitor that is nearly all the traffic": twins(70, 2, size=100),
}


@pytest.mark.parametrize("story", STORIES)
def test_in_one_run(base, story):
    files, lines = STORIES[story]
    for number, text in enumerate(files):
        base.put(f"{number}.log", text)
    base.update()
    base.assert_holds(lines)


@pytest.mark.parametrize("deleted", [(), ("logs", "processed")], ids=["kept", "deleted"])
@pytest.mark.parametrize("story", STORIES)
@pytest.mark.slow
def test_in_every_order(tmp_path, story, deleted):
    files, lines = STORIES[story]
    if story == "cut inside an address, and longer":
        deleted = deleted[:1]  # Only processed/ has the event of that line, to take it off again.
    for attempt, order in enumerate(permutations(range(len(files)))):
        base = Base(tmp_path / str(attempt))
        for number in order:
            base.delete(*deleted)
            base.put(f"{'abc'[number]}.log", files[number])
            assert base.process(), (order, base.said)
        base.update()
        base.assert_holds(lines)


@pytest.mark.parametrize("place", range(6))
def test_an_extract_of_five_servers(base, place):
    extract = by_time(text for lines in FIVE for text in lines if b"7 HTTP" in text)
    for number, text in enumerate([*FIVE[:place], extract, *FIVE[place:]]):
        base.put(f"web{number}", text)
        base.update()
    base.assert_holds([text for lines in FIVE for text in lines])
    assert base.status()["logs"][place]["copies"] == len(extract)


def test_a_run_tells_of_copies_and_of_a_count_that_falls(base):
    base.put("a", A[:1000])
    base.put("b", A[997:])
    assert base.update() == ""
    base.put("whole", A)
    assert base.update().splitlines() == [
        "logpp: logs/a and 1 other log: took 2,003 lines for copies",
        "logpp: 2024-03: its events fall from 2,003 to 2,000",
    ]
    for name, lines in (("again.gz", A), ("head", A[:50]), ("whole", A + B)):
        base.put(name, lines)
        assert "took" not in base.update(), name


def test_repeated_lines_that_count_are_told_once(base):
    base.put("s", S)
    base.put("mixed", mixed := sorted(S[::10] + T[::5]))
    assert "logs/mixed: warning: 300 lines stand in other logs too" in base.update()
    base.put("mixed", mixed + T[1:500:5])
    assert (base.update(), base.events()) == ("", 4000)


def test_an_extract_that_stops_being_a_copy_is_told(base):
    for name, lines in (("a", A), ("b", B), ("x", [s for s in A + B if b" /d/8 " in s])):
        base.put(name, lines)
    base.update()
    assert base.forget("a")
    assert "logs/x: warning: 21 lines stand in other logs too" in base.said


def test_lines_with_a_prefix_are_still_known_as_release_1_2_knew_them(base, monkeypatch):
    padded = [b"web-1     | " + text for text in A]
    with monkeypatch.context() as release:
        release.setattr("logpp_filters.store.events.reading._PREFIXES", {})
        base.put("monday", padded[:300])
        base.update()
    base.put("tuesday", padded[250:])
    base.update()
    base.assert_holds(A)


def test_health_checks_are_not_told(base):
    for name, lines in zip("ab", twins(8, 3)[0], strict=True):
        base.put(name, lines)
    assert base.update() == ""


MIRRORED = {f"web{n}": web(0, 300, n) + web(300, 600, 9) + web(900, 300, n) for n in (1, 2)}
SOURCES = '[sources]\none = "web1*"\ntwo = ["web2*", "old/"]\n'


@pytest.mark.parametrize("logs", [MIRRORED, {"web1": A, "web2": A}], ids=["mirrored", "the same"])
@pytest.mark.parametrize("when", ["before", "between", "after"])
def test_logs_of_two_sources_are_never_copies(base, logs, when):
    for moment, name in (("before", "web1"), ("between", "web2"), ("after", None)):
        if moment == when:
            (base.path / "logpp.toml").write_text(SOURCES)
        if name:
            base.put(name, logs[name])
        base.update()
    base.assert_holds(logs["web1"] + logs["web2"])
    base.put("web1.copy", logs["web1"][::2])
    base.put("of no source", logs["web2"][::3])
    base.update()
    base.assert_holds(logs["web1"] + logs["web2"])
    assert {log["source"] for log in base.status()["logs"]} == {"one", "two", None}


def test_twins_that_were_deleted_before_their_sources_were_named(base):
    for name in ("web1", "web2"):
        base.put(name, CHECKS)
    base.update()
    base.delete("logs")
    (base.path / "logpp.toml").write_text(SOURCES)
    assert not base.process()
    assert "2024-01: left out 600 lines, as logs/web" in base.said
    base.put("web2", CHECKS)
    base.update()
    base.assert_holds(CHECKS * 2)


def test_sources_that_come_after_the_logs_have_gone(base):
    for name, lines in MIRRORED.items():
        base.put(name, lines)
    base.update()
    base.delete("logs")
    (base.path / "logpp.toml").write_text(SOURCES)
    assert not base.process()
    needed = re.search(r"2024-03: left out 600 lines, as logs/(web\d)", base.said)[1]
    base.put(needed, MIRRORED[needed])
    base.update()
    base.assert_holds(MIRRORED["web1"] + MIRRORED["web2"])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("lines", "total"),
    [(S[::3], 4000), (S[500:1500], 3000), (S[2990:] + T[:90], 3090)],
    ids=range(3),
)
def test_a_separate_log_is_a_copy_only_as_a_part_or_where_logs_meet(base, lines, total, order):
    (base.path / "logpp.toml").write_text('separate = ["staging/"]')
    for name, text in (("staging/a", lines), ("a", S))[::order]:
        base.put(name, text)
        base.update()
    assert base.events() == total


def test_events_that_cannot_be_taken_off_are_told_and_wait_for_their_logs(base):
    short = T[:50] + S[180:320] + T[50:100]
    base.put("short", short)
    base.put("first", first := S[:250] + T[1000:1200])
    base.update()
    base.delete("logs", "processed")
    base.put("second", second := S[250:] + T[2000:])
    assert not base.process()
    assert "are still counted" in base.said
    assert [month["excess"] for month in base.status()["months"]] == [70, 0]
    assert "has events that should not count" in base.faults()[0]
    base.put("first", first)
    base.update()
    base.assert_holds(first + second + T[:100])


def test_a_log_that_moves_to_another_source_or_into_an_archive_counts_once(base):
    (base.path / "logpp.toml").write_text('[sources]\none = "*_ec2*"\ntwo = "*_sps2*"\n')
    path = base.put("misfiled_ec2", A)
    base.update()
    path = path.rename(path.with_name("march_sps2"))
    assert base.update() == ""
    with tarfile.open(path.with_name("all_ec2_sps2.tar"), "w") as archive:
        archive.add(path, path.name)
    assert base.update() == ""
    base.assert_holds(A)
    base.put("copy_ec2", A)
    assert "which is of another source, so both count" in base.update()
