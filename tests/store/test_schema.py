"""A table is one row of the schema."""

from collections import Counter

import pytest
from bases import stream
from support import run

from logpp_filters.store import schema
from logpp_filters.store.counts.snapshot import snapshot
from logpp_filters.store.schema import Chunks, Table

S, T = stream(1, 400), stream(2, 300, agents=True)
NEW = [
    Table(b"A", ("doi", "domain"), "month"),
    Table(
        b"g", ("fulldomain", "code"), "day", (Chunks("month-host", ("fulldomain",), "month", 3),)
    ),
    Table(b"j", ("client", "code", "prefix"), "month"),
    Table(b"q", ("domain", "doi"), "day"),
]


def counted(lines, table):
    fields = ",".join(["date", "status", *table.columns])
    events = run("logpp-parse", "--fields", fields, stdin=b"".join(lines)).stdout.splitlines()
    attempts, failures = Counter(), Counter()
    for day, status, *cells in (event.split(b"\t") for event in events):
        key = (day[:7].decode(), b"\t".join([*cells, day] if table.per == "day" else cells))
        attempts[key] += 1
        failures[key] += status != b"1"
    return attempts, +failures


@pytest.mark.parametrize("table", NEW, ids=lambda table: table.letter.decode())
def test_one_row_adds_a_table(base, table, monkeypatch):
    monkeypatch.setattr(schema, "TABLES", [*schema.TABLES, table])
    monkeypatch.setattr("logpp_filters.store.counts.tables.BLOCK", 50)
    monkeypatch.setattr("logpp_filters.store.counts.merging._LEAST_SHARD_BLOCKS", 4)
    for name, lines in (("s", S), ("t", T)):
        base.put(name, lines)
        base.update()
    assert base.table(table.letter) == counted(S + T, table)
    assert base.forget("s")
    base.update()
    assert base.table(table.letter) == counted(T, table)
    assert base.table(schema.ITEMS) == counted(T, schema.TABLES[3])
    assert base.faults() == []
    for file in table.files:
        events = run("logpp-parse", stdin=b"".join(s for s in T if b'"2024-01' in s)).stdout
        how = ("--by", "fulldomain", "--per", "month", "--min", "3", "--as", "chunks")
        chunks = (base.path / f"aggregated/2024-01-{file.kind}.csv-chunks").read_bytes()
        assert chunks == run("logpp-count", *how, stdin=events).stdout


def test_an_older_month_lacks_the_table_until_it_is_rebuilt(base, monkeypatch):
    base.put("early", S[:100])
    base.update()
    monkeypatch.setattr(schema, "TABLES", [*schema.TABLES, NEW[0]])
    base.put("late", S[100:])
    base.update()
    with snapshot(base.path) as months:
        assert [month.has(b"A") for month in months] == [False, True]
    assert {month for month, _ in base.table(b"A")[0]} == {"2024-02"}
    base.update(rebuild=["2024-01"])
    assert base.table(b"A") == counted(S, NEW[0])
