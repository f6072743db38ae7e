"""The store's C gives the bytes that its Python twin gives, and refuses what that refuses."""

import random
from functools import partial

import pytest

from logpp_filters.store.engine import pure_lines, pure_rows

native = pytest.importorskip("logpp_filters.store.engine._native")
SEEDS = range(12)
EVERY = (b"", b"\xff")


def word(rng):
    size = rng.choice([0, 1, 2, 7, 8, 9, 15, 16, 17, 40, 300])
    return rng.choice([b"", b"10.1/", b"10.12/", b"/"]) + bytes(rng.choices(b"ab/\xc3 ", k=size))


def some_events(rng, lines):
    words = [word(rng) for _ in range(rng.choice([3, 50, 3000]))]
    fates = bytes(rng.choices([0, 1, 1, 2], k=lines))
    events = (
        b"2024-0%d-0%d\t%s\t%s\t%s\tsub\t%s\n"
        % (
            *rng.choices([1, 2], k=2),
            *(rng.choice(kind) for kind in (words, [b"N", b"H"], words, words[:9])),
        )
        for fate in fates
        if fate
    )
    return b"".join(events), fates


def drained(engine, batches, size):
    tally = engine.Tally(7)
    for batch in batches:
        tally.add(*batch)
    tally.add_counts(b"x\t2024-01-01\t300\n", b"d", True)
    tally.add_counts(b"y\t2024-01-01\t70000\n", b"i", False)
    return list(iter(partial(tally.drain, size), None))


def outcome(call, *arguments):
    try:
        result = call(*arguments)
        return result if isinstance(result, bytes | tuple | dict) else list(result)
    except ValueError:
        return "refused"


def test_a_print_never_changes():
    assert (
        pure_lines.line_prints(b"a line\n\n  \nanother, of over sixteen bytes\n").hex()
        == "330bfead6453bc1e"
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_lines(seed):
    rng = random.Random(seed)
    text = b"".join(word(rng) + rng.choice([b"\n", b"\n\n", b"\t\n", b"\r\n"]) for _ in range(500))
    prints = native.line_prints(text)
    assert prints == pure_lines.line_prints(text)
    sieve = bytes(rng.choices([0, 0, 1], k=1 << 16))
    assert native.anchors(prints, sieve, 1 << 33) == pure_lines.anchors(prints, sieve, 1 << 33)
    values = native.anchors(prints, b"\1" * (1 << 16), 0)[0]
    parts = tuple((values[8 * rng.randrange(400) :][:800], rng.random() < 0.7) for _ in range(5))
    assert native.repeated(parts) == pure_lines.repeated(parts)
    events, fates = some_events(rng, 500)
    assert native.count_days(events) == pure_lines.count_days(events)
    for own in (fates, fates + b"\1", fates[:-9]):
        choice = (events, own, bytes(rng.choices([0, 1], k=len(own))), b"2024-01")
        assert outcome(native.choose, *choice) == outcome(pure_lines.choose, *choice)


@pytest.mark.parametrize("seed", SEEDS)
def test_rows(seed):
    rng = random.Random(seed)
    size = rng.choice([1, 200, 1 << 15])
    batches = [some_events(rng, rng.choice([0, 5, 2000])) for _ in range(4)]
    runs = [drained(native, batches[:n], size) for n in range(1, 5)]
    assert runs[-1] == drained(pure_rows, batches, size)
    low, high = sorted(rng.choice([b"d", b"h", b"i"]) + word(rng) for _ in range(2))
    for signs in ([1, 1, 1, 1], [-1, 1, 1, 1], [1, 1, 1, -1]):
        signed = tuple(([rows for _, rows in run], s) for run, s in zip(runs, signs, strict=True))
        for bounds in (EVERY, (low, high)):
            merge = (signed, *bounds, size)
            assert outcome(native.Merger, *merge) == outcome(pure_rows.Merger, *merge)
    for _, block in rng.choices(runs[-1], k=5):
        for rows in (block, block[: rng.randrange(len(block))]):
            for name, *more in [
                ("decode", *((low, high) if rows is block else EVERY), 2),
                ("spell", b"i", 1, b"\t2024-01-01", seed % 2 == 0),
                ("groups",),
            ]:
                twins = (outcome(getattr(e, name), rows, *more) for e in (native, pure_rows))
                assert next(twins) == next(twins), name


@pytest.mark.parametrize("seed", SEEDS)
def test_any_bytes_are_read_or_refused(seed):
    rng = random.Random(seed)
    for _ in range(300):
        block = bytes(rng.choices([0, 1, 2, 3, 105, 128, 255], k=rng.randrange(12)))
        assert outcome(native.decode, block, *EVERY, 0) == outcome(
            pure_rows.decode, block, *EVERY, 0
        )
