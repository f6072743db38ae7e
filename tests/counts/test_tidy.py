"""Merging, ranking and dealing whole chunks, against plain rules. CI also runs these sanitized."""

import hashlib
import os
import random
from collections import Counter, defaultdict
from itertools import pairwise

import pytest
from support import error, run

from logpp_filters.counts import _tally, buckets, pure_chunks, rows

SEEDS = pytest.mark.parametrize("seed", range(4))
DAYS = [b"0001-01-01", b"2023-12-31", b"2024-01-01", b"2024-01-31", b"2024-02-01", b"2024-02-29"]
SPLINTERS = [b"\n", b"\n\n", b"\t", b"\0", b"0", b"9", b",", b"-", b"a", b"\xff", b""]


def some_cells(rng, keys, days=DAYS, counts=(0, 1, 5, 9, 10, 99)):
    def key():
        return b"k" + bytes(rng.choices(b"\1\x0bab.\xff", k=rng.randrange(7)))

    return {(key(), rng.choice(days)): rng.choice(counts) for _ in range(keys)}


def as_chunks(cells):
    bodies = defaultdict(bytes)
    for key, day in sorted(cells, key=b"\t".join):
        bodies[key] += b"%s,%d\n" % (day, cells[key, day])
    return b"".join(b"%s\n%s\n" % pair for pair in bodies.items())


def as_counts(cells):
    return b"".join(sorted(b"%s\t%s\t%d\n" % (*cell, count) for cell, count in cells.items()))


def total_of(parts):
    total = Counter()
    for part in parts:
        total.update(part)
    return total


def saved(directory, texts):
    paths = [directory / str(number) for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text)
    return paths


def by_md5(chunks, digits):
    expected = defaultdict(list)
    for chunk in chunks:
        expected[hashlib.md5(chunk.split(b"\n")[0]).hexdigest()[:digits].upper()].append(chunk)
    return {key: b"".join(chunks) for key, chunks in expected.items()}


@SEEDS
def test_both_paths_take_any_chunks_alike(seed):
    rng = random.Random(seed)

    def text():
        counts = rng.choice([(0, 5, 6, 10), (1, 2**63, 2**64 - 1), (1, 1, 1, 2**64, 10**20)])
        text = as_chunks(some_cells(rng, rng.choice([1, 3, 30]), counts=counts))
        at = rng.randrange(len(text))
        spoilt = text[:at] + rng.choice(SPLINTERS) + text[at + rng.choice([0, 1, 999]) :]
        return spoilt if spoilt and rng.random() < 0.3 else text

    def outcome(engine, name, *args):
        try:
            return getattr(engine, name)(*args)
        except OverflowError:
            return "too large"

    for _ in range(1500):
        texts = tuple(text() for _ in range(rng.randint(1, 4)))
        starts = tuple(rng.choice([0, 0, (text.find(b"\n\n") + 2) % len(text)]) for text in texts)
        previous, digit = rng.choice([b"", b"", b"k\n"]), rng.randrange(7)
        bars = rng.choice([None, dict.fromkeys(rng.sample(DAYS, 5), 5)])
        for call in (
            ("sift_chunks", texts[0], previous, bars),
            ("merge_chunks", texts, starts, previous),
            ("by_digest", texts[0], digit, digit + rng.randint(1, 2)),
        ):
            assert outcome(_tally, *call) == outcome(pure_chunks, *call), call


@SEEDS
def test_headers_of_every_length_have_their_md5(seed):
    rng = random.Random(seed)
    headers = [rng.randbytes(size).replace(b"\n", b".") for size in [*range(1, 300), 70_000]]
    rng.shuffle(headers)
    text = b"".join(header + b"\nx\n\n" for header in headers)
    for start in (0, 2, 4, 6):
        dealt = _tally.by_digest(text, start, start + 2)
        assert dealt == pure_chunks.by_digest(text, start, start + 2)


@SEEDS
def test_chunks_are_cut_where_a_split_would_cut_them(seed):
    rng = random.Random(seed)
    for _ in range(3000):
        lines = rng.choices([b"a\n", b"\n"], k=12)
        cuts = sorted({0, len(lines), *rng.sample(range(len(lines)), rng.randrange(5))})
        blocks = [b"".join(lines[a:b]) for a, b in pairwise(cuts)]
        found = [text.split(b"\n\n") for text in rows.whole_chunks(blocks, 99)]
        assert not any(parts.pop() for parts in found)
        whole = b"".join([*lines, b"\n"]).split(b"\n\n")[:-1]
        assert [part for parts in found for part in parts] == whole


@SEEDS
@pytest.mark.usefixtures("either_path")
def test_files_of_chunks_add_up_and_rank_as_their_counts_do(seed, tmp_path):
    rng = random.Random(seed)
    periods = [[day] for day in DAYS] if seed % 2 else [DAYS] * 3
    parts = [some_cells(rng, rng.choice([5, 25_000]), days, range(5000)) for days in periods]
    paths, total = saved(tmp_path, [as_chunks(part) for part in parts]), total_of(parts)
    assert run("logpp-chunk", "--from=chunks", *paths).stdout == as_chunks(total)
    top = run("logpp-top10", "--from=counts", stdin=as_counts(total)).stdout
    assert run("logpp-top10", "--from=chunks", *paths).stdout == top
    assert run("logpp-top10", "--from=chunks", *saved(tmp_path, [as_chunks(total)])).stdout == top


@pytest.mark.parametrize(
    "ending",
    [
        b"a\n2024-01-01,70\n\n",
        b"z\n2024-01-01,70\n\nz\n2024-01-01,1\n\n",
        b"z\n2024-01-02,70\n2024-01-01,1\n2024-01-01,1\n\n",
        b"z\n2024-01-01,070\n\n",
        b"z\t1\n2024-01-01,70\n\nz\n2024-01-01,1\n\n",
        b"\n2024-01-01,70\n\n\nz\n2024-01-01,70\n",
    ],
)
def test_a_file_that_ends_untidily_is_read_as_a_pipe_is(ending, tmp_path):
    text = b"".join(b"k%05d\n2024-01-01,5\n\n" % n for n in range(30_000)) + ending
    for command in ("logpp-chunk", "logpp-top10"):
        assert run(command, *saved(tmp_path, [text])).stdout == run(command, stdin=text).stdout


@pytest.mark.usefixtures("either_path")
def test_a_bad_line_or_too_large_a_sum_is_an_error(tmp_path):
    sound = b"a\n2024-01-01,%d\n\n" % 2**63
    for command in ("logpp-chunk", "logpp-top10"):
        assert "64 bits" in error(command, *saved(tmp_path, [sound, sound]))
        assert "0:5: " in error(command, *saved(tmp_path, [sound + b"b\n2024-02-30,1\n\n"]))


@pytest.mark.parametrize("spelled", [as_chunks, as_counts])
@pytest.mark.parametrize("files", [128, 129, 300])
@pytest.mark.usefixtures("either_path")
def test_a_merge_of_many_files_leaves_none_out(files, spelled, tmp_path):
    rng = random.Random(files)
    parts = [{**some_cells(rng, 5), (b"only in %d" % n, DAYS[1]): 1} for n in range(files)]
    parts[0][b"large", DAYS[1]] = 2**64 - 1
    paths = saved(tmp_path, [spelled(part) for part in parts])
    form = "--from=" + spelled.__name__.removeprefix("as_")
    assert run("logpp-chunk", form, *paths).stdout == as_chunks(total_of(parts))


@pytest.mark.parametrize("digits", [1, 2, 3, 4, 5, 8])
@pytest.mark.parametrize("memory", [500, 1 << 20])
def test_buckets_do_not_depend_on_memory(digits, memory, monkeypatch, tmp_path):
    monkeypatch.setattr(buckets, "_MEMORY", memory)
    monkeypatch.setattr(buckets, "_BATCH", 100)
    rng = random.Random(digits)
    chunks = [b"%d\n2024-01-01,%d\n\n" % (rng.paretovariate(0.2), n) for n in range(2000)]
    buckets.distribute(tmp_path, chunks, name="b", digits=digits)
    found = {path.name[2:]: path.read_bytes() for path in tmp_path.iterdir()}
    assert found == by_md5(chunks, digits)


@pytest.mark.usefixtures("either_path")
def test_buckets_drop_blank_lines_and_empty_headers(tmp_path):
    a, b = b"a\n2024-01-01,1\n\n", b"b\n2024-01-01,2\n\n"
    text = a + b"\n2024-01-01,7\n\n\n\n\n" + b[:-1]
    assert b"empty header" in run("logpp-distribute", tmp_path, stdin=text).stderr
    assert {path.name[-2:]: path.read_bytes() for path in tmp_path.iterdir()} == by_md5([a, b], 2)


@pytest.mark.parametrize("change", ["none", "last line", "longer", "shorter"])
def test_a_large_bucket_is_rewritten_only_if_it_changed(change, tmp_path):
    chunks = [b"%d%s\n2024-01-01,1\n\n" % (n, b"." * 1000) for n in range(30_000)]
    command = ("logpp-distribute", tmp_path, "--digits=1")
    run(*command, stdin=b"".join(chunks))
    before = by_md5(chunks, 1)
    for path in tmp_path.iterdir():
        os.utime(path, (1, 1))
    last = chunks.pop()
    endings = {"none": [last], "last line": [last.replace(b",1", b",2")], "longer": [last, last]}
    chunks += endings.get(change, [])
    run(*command, stdin=b"".join(chunks))
    after = by_md5(chunks, 1)
    assert {path.name[-1]: path.read_bytes() for path in tmp_path.iterdir()} == after
    touched = {path.name[-1] for path in tmp_path.iterdir() if path.stat().st_mtime != 1}
    assert touched == {key for key in after if after[key] != before[key]}


def test_many_buckets_are_replaced_and_keep_their_modes(tmp_path):
    for count, keys in ((1, range(1000)), (2, range(100, 1100))):
        for path in tmp_path.iterdir():
            path.chmod(0o604)
        old = set(tmp_path.iterdir())
        chunks = [b"%d\n2024-01-01,%d\n\n" % (n, count) for n in keys]
        run("logpp-distribute", tmp_path, "--digits=3", stdin=b"".join(chunks))
    assert {path.name[-3:]: path.read_bytes() for path in tmp_path.iterdir()} == by_md5(chunks, 3)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir() if path in old} == {0o604}
