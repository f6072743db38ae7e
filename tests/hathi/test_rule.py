"""Histories and redirects against a plain statement of the rule, and against Ruby's files."""

import gzip
import random

import pytest
from support import run, shared, shell

from logpp_filters.hathi import History

ODD_ITEMS = ['x.a"b', "x.a\\b", "x.žluť", "x.a b", "x.\x01", "x.😀", 'x."}},"mrs":1']


def months_of_change(rng, items, months, odd):
    """Return {month: placings}, with merges, splits, chains, returns and repeated items."""
    names = [f"mdp.{n}" for n in range(items)] + (ODD_ITEMS if odd else [])
    records = items // 2
    home, dumps = {name: rng.randrange(records) for name in names}, {}
    for month in range(202301, 202301 + months):
        merged = {rng.randrange(records): rng.randrange(records * 2) for _ in range(records // 4)}
        split = {rng.randrange(records) for _ in range(records // 10)}
        for name, record in home.items():
            home[name] = rng.randrange(records) if record in split else merged.get(record, record)
        placings = [placing for placing in home.items() if rng.random() > 0.2]
        if rng.random() < 0.5:
            placings += [(name, rng.randrange(records)) for name, _ in rng.sample(placings, 3)]
            placings += rng.sample(placings, 2)
        rng.shuffle(placings)
        dumps[month] = sorted(placings, key=lambda p: p[1]) if rng.random() < 0.5 else placings
    return dumps


def by_the_rule(dumps, files):
    """Return the history's bytes, the redirects and the missing items."""
    ever, seen, homes = {}, {}, {}
    for month, placings in dumps.items():
        for item, record in placings:
            entries = ever.setdefault(record, {})
            entries[item] = (entries[item][0] if item in entries else month, month)
            seen[record] = month
    for item, record in dumps[max(dumps)]:
        homes.setdefault(item, set()).add(record)
    redirects = []
    for record in sorted(ever):
        targets = {home for item in ever[record] for home in homes.get(item, ())}
        if seen[record] < max(dumps) and len(targets) == 1:
            redirects.append((record, *targets))
    missing = {item for entries in ever.values() for item in entries} - homes.keys()
    history = b"".join(files.line(record, seen[record], ever[record]) for record in sorted(ever))
    return history, redirects, sorted(missing, key=str.encode)


def shuffled_lines(text, rng):
    lines = [line + b"\n" for line in text.split(b"\n")[:-1]]
    return rng.sample(lines, len(lines))


@pytest.mark.parametrize("seed", range(60))
def test_the_library_follows_the_rule(seed, files, tiny_memory):
    rng = random.Random(seed)
    dumps = months_of_change(rng, rng.randint(20, 120), rng.randint(1, 6), odd=seed % 3 == 0)
    history = History()
    for month, placings in dumps.items():
        lines = [files.text([placing]).encode() for placing in placings]  # A block each.
        report = history.add(lines, month, force=True)
        items = [item for item, _ in set(placings)]
        assert report.items == len(items)
        assert report.conflicts == len({item for item in items if items.count(item) > 1})
        if rng.random() < 0.5:
            history = History.load(shuffled_lines(b"".join(history.dump()), rng))
    found = b"".join(history.dump()), list(history.redirects()), list(history.missing())
    assert found == by_the_rule(dumps, files)
    assert b"".join(history.dump()) == found[0]


@pytest.mark.parametrize(("seed", "items"), [(1, 60), (2, 300), (3, 2000), (4, 20_000)])
def test_the_commands_follow_the_rule(seed, items, files):
    rng = random.Random(seed)
    dumps = months_of_change(rng, items, 4, odd=seed % 2)
    history, redirects, missing = by_the_rule(dumps, files)
    assert redirects and missing
    *earlier, last = (files.dump(month, placings) for month, placings in dumps.items())
    before = run("logpp-history", "--force", *reversed(earlier)).stdout
    unsorted = b"".join(shuffled_lines(before, rng))
    assert (
        run("logpp-history", "--force", "--previous", "-", last, stdin=unsorted).stdout == history
    )
    unsorted = b"".join(shuffled_lines(history, rng))
    found = run("logpp-redirects", stdin=unsorted).stdout
    assert found == b"".join(b"%09d\t%09d\n" % pair for pair in redirects)
    found = run("logpp-redirects", "--missing", stdin=history).stdout
    assert found.decode().split("\n") == [*missing, ""]


@pytest.mark.parametrize(
    ("months", "redirects"),
    [
        pytest.param(["a1 b2", "a2 b2"], [(1, 2)], id="merge"),
        pytest.param(["a1 b1", "a2 b3"], [], id="split"),
        pytest.param(["a1 b1", "a2 b1"], [], id="a record that exists is no source"),
        pytest.param(["a1", "a2", "a3"], [(1, 3), (2, 3)], id="chain"),
        pytest.param(["a1 b1", "a2"], [(1, 2)], id="a vanished item has no say"),
        pytest.param(["a1 b2", "b2"], [], id="all items vanished"),
        pytest.param(["a1 b2", "b2", "a2 b2"], [(1, 2)], id="an item returns"),
        pytest.param(["a1", "a2", "a1"], [(2, 1)], id="a record returns"),
        pytest.param(["a1 b1", "a1 b3", "a2 b3"], [], id="an item that left early has a say"),
        pytest.param(["a1", "a2 a3"], [], id="an item on two records"),
        pytest.param(["a1 b1", "a2 b2 b3"], [], id="one of the items on two records"),
        pytest.param(["a1 b4", "a2 b2 b3"], [(1, 2)], id="another record's item on two"),
        pytest.param(["a1", "a2 a3", "a3"], [(1, 3), (2, 3)], id="a conflict that was settled"),
    ],
)
def test_each_case_of_the_rule(months, redirects, files):
    history = History()
    for month, text in enumerate(months, 202301):
        history.add(files.dump(month, [(p[0], int(p[1])) for p in text.split()]), force=True)
    assert list(history.redirects()) == redirects


def test_the_same_as_ruby(tmp_path):
    shell(f"tar xf '{shared('reference/hathi.tar.xz')}'", tmp_path)
    base = next(tmp_path.rglob("expected-redirects.txt")).parent
    rubys = sorted(gzip.decompress((base / "expected-history.ndj.gz").read_bytes()).splitlines())
    for script in (
        "logpp-history hathi_full_*",
        "logpp-history --previous history_files/202302.ndj.gz hathi_full_20230301.txt.gz",
        "logpp-hathi . --archive . >&2; gzip -dc history_files/202303.ndj.gz",
    ):
        assert sorted(shell(script, base).stdout.splitlines()) == rubys
    expected = (base / "expected-redirects.txt").read_bytes()
    assert run("logpp-redirects", base / "expected-history.ndj.gz").stdout == expected
    assert (base / "redirects/redirects_202303.txt").read_bytes() == expected
