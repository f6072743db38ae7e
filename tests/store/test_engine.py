"""The C gives the bytes that its Python twin gives, and refuses what that refuses."""

import random
from collections import Counter
from functools import partial

import pytest

from logpp_filters.counts import blocks
from logpp_filters.counts import pure as pure_counts
from logpp_filters.store.engine import pure
from logpp_filters.store.schema import CLIENTS, NO_READERS

native = pytest.importorskip("logpp_filters.store.engine._native")
tally = pytest.importorskip("logpp_filters.counts._tally")
SEEDS = range(12)
EVERY = (b"", b"\xff")
TABLES = {
    b"a": b"\1\5\7",
    b"b": b"\6\7\0",
    b"d": b"\5\0",
    b"h": b"\5\3",
    b"i": b"\1",
    b"k": b"\2\1\3",
}


def word(rng):
    size = rng.choice([0, 1, 2, 7, 8, 9, 15, 16, 17, 40, 300])
    return rng.choice(
        [b"", b"10.1/", b"10.12/", b"/", b"1./", b".1/", b"1..2/", b"1", b"1.2.3/"]
    ) + bytes(rng.choices(b"ab/\xc3 ", k=size))


def some_events(rng, count, is_wide=False):
    words, events = [word(rng) for _ in range(rng.choice([3, 50, 3000]))], []
    for _ in range(count):
        day = b"2024-0%d-0%d" % (*rng.choices([1, 2], k=2),)
        cells = [
            day,
            *(rng.choice(kind) for kind in (words, [b"N", b"H"], words, [b""], words[:9])),
        ]
        more = [
            rng.choice([b"", word(rng)]),
            rng.choice(CLIENTS),
            day + b"T12:00:%02d.000Z" % rng.randrange(60),
        ]
        events.append(b"\t".join(cells + more * is_wide) + b"\n")
    return b"".join(events)


def drained(engine, batches, size):
    """Make tables of many shapes: of one part or several, with few keys or many."""
    numbered, found = engine.Numbered(7, CLIENTS), []
    for events, marks in batches[::-1]:  # These must leave no trace.
        numbered.add(events, marks)
    numbered.make(TABLES[b"b"], b"b")
    numbered.empty()
    for events, marks in batches:
        numbered.add(events, marks)
    for start, columns in TABLES.items():
        numbered.make(columns, start)
        found += iter(partial(numbered.drain_block, size), None)
    counts = engine.Counts(7)
    engine.add(b"y\t2024-01-01\t70000\n" * 2, -1, 3, 3, ((counts, None, 0, b"z"),))
    return [*found, counts.drain_block(size)]


def outcome(call, *arguments):
    try:
        result = call(*arguments)
        return result if isinstance(result, bytes | tuple | dict) else list(result)
    except ValueError:
        return "refused"


def test_a_print_and_a_key_never_change():
    prints = pure.line_prints(b"a line\n\n  \nanother, of over sixteen bytes\n")
    assert prints.hex() == "330bfead6453bc1e"
    event = b"2024-03-09\t/a\tN\th\t\th\tq=1\tai\t2024-03-09T10:00:00.000Z\n"
    assert pure.keyed(event, b"\0\1", prints)[2].hex() == "6453bc1e834969dc"


@pytest.mark.parametrize("seed", SEEDS)
def test_lines(seed):
    rng = random.Random(seed)
    text = b"".join(word(rng) + rng.choice([b"\n", b"\n\n", b"\t\n", b"\r\n"]) for _ in range(500))
    prints = native.line_prints(text)
    assert prints == pure.line_prints(text)
    fates = bytes(rng.choices([0, 1, 1, 2], k=len(prints) // 4))
    wide = some_events(rng, count := len(fates) - fates.count(0), is_wide=True)
    for own in (fates, b"\1" * len(fates), bytes(len(fates))):
        assert outcome(native.keyed, wide, own, prints) == outcome(pure.keyed, wide, own, prints)
    events, _, keys, *_ = native.keyed(wide, fates, prints)
    assert native.to_planes(keys) == pure.to_planes(keys)
    assert native.from_planes(keys) == pure.from_planes(keys)
    assert native.from_planes(native.to_planes(keys)) == keys
    for size in (count, count + 1, count - 9):
        choice = (events, bytes(rng.choices([0, 1], k=size)), b"2024-01")
        assert outcome(native.choose, *choice) == outcome(pure.choose, *choice)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("methods", [["mark"], ["add", "add", "take", "has", "covers"]], ids=len)
def test_bags(seed, methods):
    rng = random.Random(seed)
    keys = [bytes(8), *(rng.randbytes(6) + bytes([rng.randrange(3), 0]) for _ in range(4000))]
    parts = rng.choice([1, 3])
    bags = [native.Bag(seed), pure.Bag(seed)]
    for label in range(240, 256):
        for bag in bags if label % 8 == 0 else ():
            bag.start((0, label % 3), seed % parts, parts, seed * label)
        method, size = rng.choice(methods), rng.choice([0, 1, 127, 129, 3000])
        mask = rng.choice([None, bytes(rng.choices([0, 1], k=size))])
        arguments = (b"".join(rng.choices(keys, k=size)), label if method == "mark" else mask)
        assert getattr(bags[0], method)(*arguments) == getattr(bags[1], method)(*arguments)


@pytest.mark.parametrize("seed", SEEDS)
def test_rows(seed):
    rng = random.Random(seed)
    size, counts = rng.choice([1, 200, 1 << 15]), rng.choices([0, 5, 1500, 6000], k=4)
    batches = [(some_events(rng, n), bytes(rng.choices(range(10), k=n))) for n in counts]
    runs = [drained(tally, batches[:n], size) for n in range(1, 5)]
    assert runs[-1] == drained(pure_counts, batches, size)
    low, high = sorted(rng.choice([b"d", b"h", b"i"]) + word(rng) for _ in range(2))
    for signs in ([1, 1, 1, 1], [-1, 1, 1, 1], [1, 1, 1, -1]):
        signed = tuple(([rows for _, rows in run], s) for run, s in zip(runs, signs, strict=True))
        for bounds in (EVERY, (low, high)):
            merge = (signed, *bounds, size)
            assert outcome(tally.merge_blocks, *merge) == outcome(pure_counts.merge_blocks, *merge)
    for _, block in rng.choices(runs[-1], k=5):
        for rows in (block, block[: rng.randrange(len(block))]):
            for name, *more in [
                ("decode", *((low, high) if rows is block else EVERY), 2),
                ("spell", b"i", 1, b"\t2024-01-01", seed % 4),
                ("groups",),
            ]:
                twins = (outcome(getattr(e, name), rows, *more) for e in (tally, blocks))
                assert next(twins) == next(twins), name
    for _, block in runs[-1][:5]:
        bounds, sites = tuple(sorted(word(rng) for _ in range(6))), ({}, {})
        twins = (e.items(block, bounds, NO_READERS, sites[e is tally]) for e in (tally, blocks))
        assert (next(twins), sites[0]) == (next(twins), sites[1])


@pytest.mark.parametrize("engine", [tally, pure_counts], ids=["tuned", "twin"])
@pytest.mark.parametrize(
    ("event", "marks"),
    [
        *((b"2024-01-01\ta" + b"\tx" * columns, b"\0") for columns in (0, 3, 5)),
        *((b"2024-01-01\ta\tN\th\t\th", marks) for marks in (b"", b"\0\0", b"\x0a")),
        (b"2024-13-01\ta\tN\th\t\th", b"\0"),
        (b"", b"\0"),
    ],
)
def test_what_is_no_event_is_refused(engine, event, marks):
    assert outcome(engine.Numbered(7, CLIENTS).add, event + b"\n", marks) == "refused"


def test_many_items():
    """They fill several piles, of which the first is full to the last place of its chunk."""
    numbered, names = tally.Numbered(7, CLIENTS), [b"%d" % n for n in range(150_000)]
    for own in ([b"x" * 99 + name for name in names], [], names, names[70_000::2]):
        numbered.add(b"".join(b"2024-01-01\t%s\tN\th\t\th\n" % n for n in own), b"\1" * len(own))
        if not own:  # The memory is used again, and still counts.
            numbered.empty()
            assert numbered.memory() > 99 * len(names)
    numbered.make(b"\1", b"i")
    counts = Counter(names + names[70_000::2])
    rows = tally.decode(numbered.drain_block(1 << 30)[1], *EVERY, 0)
    assert rows == [(b"i" + name, count, count) for name, count in sorted(counts.items())]


def test_many_events_of_one_item():
    """They fill several chunks, and nearly all fall in one bucket of the sort."""
    numbered, events = tally.Numbered(7, CLIENTS), some_events(random.Random(5), 3000)
    events = b"2024-01-01\ta\tN\th\t\th\n" * 27_000 + events
    for _ in range(40):
        numbered.add(events, bytes(30_000))
    once = pure_counts.Numbered(7, CLIENTS)
    once.add(events, bytes(30_000))
    rows = []
    for own in (numbered, once):
        own.make(b"\1\3\0\5", b"a")
        rows.append(blocks.decode(own.drain_block(1 << 30)[1], *EVERY, 0))
    assert rows[0] == [(key, 40 * count, 0) for key, count, _ in rows[1]]


@pytest.mark.parametrize("seed", SEEDS)
def test_any_bytes_are_read_or_refused(seed):
    rng = random.Random(seed)
    for _ in range(300):
        block = bytes(rng.choices([0, 1, 2, 3, 105, 128, 255], k=rng.randrange(12)))
        assert outcome(tally.decode, block, *EVERY, 0) == outcome(blocks.decode, block, *EVERY, 0)
        twins = (outcome(engine.items, block, EVERY, (b"",), {}) for engine in (tally, blocks))
        assert len({own == "refused" for own in twins}) == 1
