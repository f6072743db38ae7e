"""The C gives the bytes that its Python twin gives, and refuses what that refuses."""

import random
from functools import partial

import pytest

from logpp_filters.counts import blocks
from logpp_filters.counts import pure as pure_counts
from logpp_filters.store.engine import pure
from logpp_filters.store.schema import CLIENTS

native = pytest.importorskip("logpp_filters.store.engine._native")
tally = pytest.importorskip("logpp_filters.counts._tally")
SEEDS = range(12)
EVERY = (b"", b"\xff")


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
    """Count items directly, and domains by day through a finer table."""
    counts, finer = engine.Counts(7, True), engine.Counts(7, True)
    for events, failed in batches:
        engine.add(events, 0, 6, 6, ((counts, b"\1", 0, b"i"), (finer, b"\2\3\5", 1, b"")), failed)
        marks = bytes(own + 2 * (n % 5) for n, own in enumerate(failed))
        engine.add(events, 0, 6, 7, ((counts, b"\5\6\7", 2, b"k"),), marks, CLIENTS)
    engine.roll_up(finer, 4, ((counts, b"\2", 1, b"d"), (counts, b"\2\1", 0, b"h")))
    engine.add(b"y\t2024-01-01\t70000\n", -1, 3, 3, ((counts, None, 0, b"i"),))
    assert finer.drain_block(size) is None
    drained = list(iter(partial(counts.drain_block, size), None))
    engine.add(b"z\t2024-01-01\t1\n", -1, 3, 3, ((counts, None, 0, b"i"),))
    assert counts.drain(size) == b"iz\t1\n"  # It can be filled again.
    return drained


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
    size, counts = rng.choice([1, 200, 1 << 15]), rng.choices([0, 5, 1500], k=4)
    batches = [(some_events(rng, n), bytes(rng.choices([0, 0, 1], k=n))) for n in counts]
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
                ("spell", b"i", 1, b"\t2024-01-01", seed % 2 == 0),
                ("groups",),
            ]:
                twins = (outcome(getattr(e, name), rows, *more) for e in (tally, blocks))
                assert next(twins) == next(twins), name


@pytest.mark.parametrize("engine", [tally, pure_counts], ids=["tuned", "twin"])
@pytest.mark.parametrize("rows", [[1 << 32], [1 << 31, 1 << 31]], ids=len)
def test_a_count_beside_failures_has_32_bits(engine, rows):
    text = b"".join(b"a\t2024-01-01\t%d\n" % count for count in rows)
    with pytest.raises(OverflowError, match="32 bits"):
        engine.add(text, -1, 3, 3, ((engine.Counts(7, True), None, 1, b""),))


@pytest.mark.parametrize("seed", SEEDS)
def test_any_bytes_are_read_or_refused(seed):
    rng = random.Random(seed)
    for _ in range(300):
        block = bytes(rng.choices([0, 1, 2, 3, 105, 128, 255], k=rng.randrange(12)))
        assert outcome(tally.decode, block, *EVERY, 0) == outcome(blocks.decode, block, *EVERY, 0)
