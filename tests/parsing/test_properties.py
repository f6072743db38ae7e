"""Seeded properties, and the agreement of the C and Python paths. CI also runs these sanitized."""

import random
from collections import Counter
from pathlib import Path

import pytest
from support import run

import logpp_filters as logpp
from logpp_filters.counts import _tally, pure
from logpp_filters.counts.rows import Period
from logpp_filters.parsing.fields import FIELDS

SEEDS = pytest.mark.parametrize("seed", range(6))
CASES = [
    text
    for path in sorted((Path(__file__).parent / "cases").glob("*.log"))
    for text in path.read_bytes().split(b"\n")
]
WEB = [
    b'192.0.2.1 - - [31/Jan/2024:23:59:01 -0500] "GET /a%20b?c HTTP/1.1" 200 5 "http://a.org/" "B"',
    b'::1 - me [01/Feb/2024:00:00:01 +0100] "HEAD / HTTP/2" 304 -',
]
SPLINTERS = [
    *(bytes([byte]) for byte in b' "\\%.:/@-_?#[]\t\r\0\x7f\x80\xffAz09'),
    *b'" "|%2F|%0a|%ff|xn--|\xc3\xa9|\xef\xbb\xbf|\xed\xa0\x80|\xc2\x85|co.uk|.ck|www.|24|60'.split(
        b"|"
    ),
    *b"http://|https://|adm=|200:0.na/1|ms |EDT|+14:00|Z|.kobe.jp|city.|.github.io".split(b"|"),
]
LABELS = "a b www city kobe jp ck co uk com github io amazonaws compute s3 xn--p1ai 1 -".split()  # noqa: SIM905


def mangled(rng, text):
    for _ in range(rng.choice([0, 1, 1, 2, 4])):
        at = rng.randrange(len(text) + 1)
        piece = rng.choice(SPLINTERS) if rng.random() < 0.8 else rng.randbytes(rng.randrange(3))
        text = text[:at] + piece + text[at + rng.choice([0, 0, 1, 1, 5, 999]) :]
    return text


def hostile_log(rng, lines=4000):
    texts = [mangled(rng, rng.choice(CASES + WEB * 9)) for _ in range(lines)]
    for _ in range(lines // 4):
        host = ".".join(rng.choices(LABELS, k=rng.randint(1, 5))).encode()
        texts.append(WEB[0].replace(b"a.org", host))
    texts += [rng.randbytes(rng.randrange(200)) for _ in range(50)]
    rng.shuffle(texts)
    return b"\n".join([WEB[0], *texts, b""])


def cut_anywhere(rng, text):
    cuts = sorted(rng.randrange(len(text) + 1) for _ in range(rng.choice([1, 30, 3000])))
    return [text[a:b] for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def some_events(rng, lines=3000):
    keys = [
        mangled(rng, rng.choice([b"a", b"a.org", b"2024-01-01,1", b"Date"])) for _ in range(300)
    ]
    keys = [key for key in keys if key.decode(errors="replace").isprintable() and key.strip()]
    days = [b"2023-12-31", b"2024-01-01", b"2024-01-02", b"2024-02-29"]
    return [(rng.choice(days), rng.choice(keys), b"N", b"h", b"", b"d") for _ in range(lines)]


def spelled(rows):
    return b"".join(b"\t".join(row) + b"\n" for row in rows)


@SEEDS
def test_both_paths_parse_any_bytes_alike(seed, monkeypatch):
    rng = random.Random(seed)
    text = hostile_log(rng)
    options = {"fields": FIELDS if seed % 2 else FIELDS[:6], "raw_doi": seed == 3}
    results = []
    for path in "01":
        monkeypatch.setenv("LOGPP_PURE", path)
        account, rejects = logpp.Account(), []
        pieces = cut_anywhere(rng, text)
        events = logpp.parse(pieces, account=account, on_reject=rejects.append, **options)
        lines = b"".join(events).split(b"\n")
        results.append((lines, rejects, vars(account) | {"last_block": None}))  # The cuts differ.
    assert results[0] == results[1]


@SEEDS
def test_every_line_is_an_event_or_skipped_or_rejected(seed, tmp_path):
    text = hostile_log(random.Random(seed))
    done = run("logpp-parse", "--rejects", "r", stdin=text, cwd=tmp_path)
    events = done.stdout.decode().split("\n")[:-1]
    rejected = (tmp_path / "r").read_bytes().count(b"\n")
    list(logpp.parse([text], account=(account := logpp.Account())))
    skipped = account.skipped
    assert min(len(events), rejected, skipped) > 0
    assert len(events) + rejected + skipped == text.count(b"\n")
    assert all(event.count("\t") == 5 and event.split("\t")[5] for event in events)


@SEEDS
@pytest.mark.usefixtures("either_path")
def test_counting_in_pieces_equals_counting_at_once(seed, tmp_path):
    rng = random.Random(seed)
    events = some_events(rng)
    truth = Counter((doi, day[:8] + b"01") for day, doi, *_ in events)
    expected = b"".join(sorted(b"%s\t%s\t%d\n" % (*key, n) for key, n in truth.items()))
    command = ("logpp-count", "--by", "doi", "--per", "month")
    assert run(*command, stdin=spelled(events)).stdout == expected
    cut = rng.randrange(len(events))
    pieces = [
        run(*command[:3], stdin=spelled(part)).stdout for part in (events[:cut], events[cut:])
    ]
    summed = run("logpp-count", "--sum", "--per=month", "--max-memory=1", stdin=b"".join(pieces))
    assert summed.stdout == expected


@SEEDS
@pytest.mark.usefixtures("either_path")
def test_chunks_turn_back_into_their_counts(seed):
    counts = run(
        "logpp-count", "--by", "doi", stdin=spelled(some_events(random.Random(seed)))
    ).stdout
    chunks = run("logpp-chunk", stdin=counts).stdout
    assert run("logpp-chunk", "--reverse", stdin=chunks).stdout == counts
    assert b"".join(logpp.unchunk(cut_anywhere(random.Random(seed), chunks))) == counts


@SEEDS
@pytest.mark.usefixtures("either_path")
def test_top_tables_follow_the_plain_rule(seed):
    rng = random.Random(seed)
    days, n = [f"2024-01-{day:02}" for day in range(1, 6)], rng.choice([1, 3, 10])
    cells = {
        (f"k{rng.randrange(20_000)}", rng.choice(days)): int(rng.paretovariate(3))
        for _ in range(rng.choice([30, 40_000]))
    }
    top = set()
    for day in days:
        ranked = sorted((-count, key) for (key, when), count in cells.items() if when == day)
        top.update(key for _, key in ranked[:n])
    columns = sorted(top, key=lambda key: (-sum(cells.get((key, day), 0) for day in days), key))
    table = [["Date", *columns]]
    table += [[day, *(str(cells.get((key, day), 0)) for key in columns)] for day in days]
    text = "".join(sorted(f"{key}\t{day}\t{count}\n" for (key, day), count in cells.items()))
    done = run("logpp-top10", "-n", n, stdin=text.encode())
    assert [row.split(",") for row in done.stdout.decode().splitlines()] == table


def tallied(engine, block, layout, columns):
    counts = engine.Counts(7)
    outcome = engine.add(block, *layout, ((counts, columns, Period.MONTH, b""),))
    return outcome, b"".join(iter(lambda: counts.drain(99), b""))


def merged(engine, blocks):
    return b"".join(engine.merge_rows(tuple([block] for block in blocks), 2, True))


@SEEDS
def test_both_tallies_take_any_bytes_alike(seed):
    rng = random.Random(seed)
    sound = [b"2024-02-29\ta\tb", b"a\t2024-01-31\t5", b"b\tc\t2024-01-01\t%d" % 2**63]
    sound += [b"a.org", b"2024-01-31,5", b""]

    def block():
        kinds = rng.sample(sound, rng.choice([1, 1, 3]))
        texts = (rng.choice(kinds) for _ in range(rng.randint(1, 6)))
        return b"".join((mangled(rng, t) if rng.random() < 0.3 else t) + b"\n" for t in texts)

    def outcome(call, engine):
        try:
            return call(engine)
        except (OverflowError, ValueError):
            return "refused"

    calls = [
        lambda engine: tallied(engine, a, (0, 3, 3), b"\2\1"),
        lambda engine: tallied(engine, a, (-1, 3, 9), None),
        lambda engine: merged(engine, [a, b]),
        lambda engine: engine.day_runs(a),
        lambda engine: engine.rows_above(a, {b"2024-01-31": 5}),
        lambda engine: engine.from_chunks(a, b"h", place, body),
        lambda engine: engine.to_chunks(tallied(pure, a, (0, 3, 3), b"\2\1")[1], b"", body),
    ]
    for _ in range(2000):
        a, b, place, body = block(), block(), rng.randrange(5), rng.randrange(3)
        for number, call in enumerate(calls):
            assert outcome(call, _tally) == outcome(call, pure), (number, a, b, place, body)
