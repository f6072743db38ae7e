"""A base as Parquet, read back by DuckDB."""

import gzip
import os

import duckdb
import pytest
from bases import line, put, stream, update
from support import error, run

ODD = ["10.1/%22a", "10.1/a,b", "NULL", "%EF%BB%BF10.1/a", "/a/b", "1.2.3/", "10.1/%5C", "10.1/%FF"]


def table(directory, name, columns):
    files = f"read_parquet('{directory}/{name}/**/*.parquet')"
    return duckdb.sql(f"select {columns} from {files} group by all order by all").fetchall()


@pytest.fixture
def base(tmp_path):
    put(tmp_path / "base", "a", stream(1, agents=True) + [line(doi=doi) for doi in ODD])
    update(tmp_path / "base")
    return tmp_path / "base"


def test_the_tables_equal_a_count_of_the_events(base, tmp_path):
    out = tmp_path / "out"
    assert run("logpp", "export", base, out).stderr == b""
    fields = "date,doi,prefix,client,domain,fulldomain,code,status"
    events = run("logpp-parse", "--fields", fields, base / "logs/a").stdout.decode()
    events = [dict(zip(fields.split(","), e.split("\t"), strict=True)) for e in events.splitlines()]
    for name, columns in {
        "dois": "doi prefix client domain month",
        "doi_by_month": "doi prefix month",
        "domain_fulldomain_by_month": "domain fulldomain month",
        "prefix_client_by_day": "prefix client day",
        "code_by_day": "code day",
    }.items():
        truth = {}
        for event in events:
            event |= {"day": event["date"], "month": event["date"][:7]}
            event["prefix"] = event["prefix"] if event["prefix"][:1].isdigit() else "(none)"
            counts = truth.setdefault(tuple(event[own] for own in columns.split()), [0, 0])
            counts[0] += 1
            counts[1] += event["status"] != "1"
        keys = ", ".join(f"{own}::text" for own in columns.split())
        found = table(out, name, f"{keys}, sum(attempts), sum(failures)")
        assert {row[:-2]: list(row[-2:]) for row in found} == truth


def test_only_changed_months_are_written_again(base, tmp_path):
    def written():
        run("logpp", "export", base, out)
        return {str(path.relative_to(out)): path.stat().st_ino for path in out.rglob("*.parquet")}

    out = tmp_path / "out"
    first = written()
    assert written() == first
    put(base, "b", line("2024-02-03", "10.9/new") + line("2024-03-01"))
    update(base)
    changed = {path.split("/")[1] for path, _ in written().items() - first.items()}
    assert changed == {"month=2024-02", "month=2024-03", "data.parquet"}
    run("logpp", "forget", base, "b")
    update(base)
    assert written().keys() == first.keys()
    assert sorted(os.listdir(out / "dois")) == ["month=2024-01", "month=2024-02"]


def test_a_month_says_what_it_lacks(tmp_path):
    (tmp_path / "processed").mkdir()
    theirs = run("logpp-parse", stdin=line("2016-04-01")).stdout
    (tmp_path / "processed/2016-04.gz").write_bytes(gzip.compress(theirs))
    put(tmp_path, "a", line())
    update(tmp_path)
    run("logpp", "export", tmp_path, out := tmp_path / "out")
    assert table(out, "months", "month, complete, has_failures, has_clients") == [
        ("2016-04", False, False, False),
        ("2024-01", False, True, True),
    ]
    assert table(out, "dois", "month, client, attempts, failures") == [
        ("2016-04", None, 1, None),
        ("2024-01", "unknown", 1, 0),
    ]


def test_a_directory_that_is_no_base(tmp_path):
    assert str(tmp_path) in error("logpp", "export", tmp_path, tmp_path / "out")
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("place", ["logs", "distribute/parquet"])
def test_an_export_stays_out_of_the_logs_and_of_what_is_published(base, place):
    assert "put it elsewhere" in error("logpp", "export", base, base / place, status=2)
    assert not list(base.rglob("*.parquet"))
