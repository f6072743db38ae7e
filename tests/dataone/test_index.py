import gzip
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from xml.etree.ElementTree import parse

import pytest
from dataone.sample import EVENTS, lines
from dataone.sites import documents, found
from support import BIN, error, run

from logpp_filters import dataone
from logpp_filters.dataone.records import FIELDS

FEW = lines(EVENTS[:20])


def test_records_come_back_whole(sample_db):
    stored = json.dumps(documents(sample_db), sort_keys=True)
    given = json.dumps(sorted(EVENTS, key=lambda event: event["id"]), sort_keys=True)
    assert stored == given.replace(".000Z", "Z")


def test_a_repeat_is_harmless_and_the_later_version_stays(db):
    newer = EVENTS[0] | {"dateUpdated": "2024-09-02T00:00:00Z", "size": 12345}
    for batch in (FEW + FEW, lines([newer]), FEW):
        run("logpp-index", db, stdin=batch)
    assert (found(db), found(db, "q=size:12345")) == (20, 1)


def test_it_is_read_while_it_is_written(db):
    run("logpp-index", db, stdin=FEW)
    with closing(sqlite3.connect(db, isolation_level=None)) as writer:
        writer.execute("BEGIN EXCLUSIVE")
        writer.execute("DELETE FROM events")
        assert found(db) == 20


def test_several_writers_share_a_new_index(db, tmp_path):
    for part in range(3):
        (tmp_path / str(part)).write_bytes(lines(EVENTS[part::3]))
    writers = [subprocess.Popen([BIN / "logpp-index", db, tmp_path / str(n)]) for n in range(3)]
    assert [writer.wait() for writer in writers] == [0, 0, 0]
    assert found(db) == len(EVENTS)
    assert not db.stat().st_mode & 0o007


@pytest.mark.parametrize(
    "saved",
    [
        b"\xef\xbb\xbf" + FEW.replace(b"\n", b"\r\n\r\n"),
        FEW.decode().encode("utf-16"),
        gzip.compress(FEW.rstrip()),
        FEW.replace(b'"read"', b'" READ"').replace(b'Z"', b'+00:00"'),
        FEW.replace(b'{"id"', b'{"region": "", "geohash_1": null, "id"'),
    ],
    ids=[
        "BOM, CRLF and blank lines",
        "UTF-16",
        "gzip, no last newline",
        "spelling",
        "empty values",
    ],
)
def test_a_file_as_users_save_it(db, sample_db, saved):
    run("logpp-index", db, stdin=saved)
    assert documents(db) == documents(sample_db, "q=dateLogged:[* TO 2024-05-04T05:00:00Z]")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b'{"entryId": "1", "nodeId', "not a line of JSON"),
        (b'{"pid": "\xe9"}', "not UTF-8"),
        (b"[", "one whole object a line"),
        (b"[1]", "not a JSON object"),
        (b"[" * 5000, "not a line of JSON"),
        (b'{"pid": "x"}', "lacks dateLogged, entryId, event, nodeId"),
        (b'{"mark": "node", "name": "a", "value": "", "version": 2}', "upgrade logpp"),
        ({"colour": "red"}, "'colour' is not a field"),
        ({"size": "12"}, "size must be a whole number"),
        ({"size": 1 << 63}, "size must be a whole number"),
        ({"dateLogged": "01/05/2024"}, "dateLogged must be a time"),
        ({"isPublic": "false"}, "isPublic must be true or false"),
        ({"location": "91, 0"}, "location must be a place"),
        ({"pid": "x" * 8001}, "at most 8000 characters"),
        ({"readPermission": ["public\0x"]}, "without NUL"),
        ({"id": "other"}, "id must be nodeId.entryId"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_line_is_named_and_those_before_it_are_kept(db, line, cause):
    bad = lines([EVENTS[30] | line]) if isinstance(line, dict) else line + b"\n"
    mark = b'{"mark": "node", "name": "a", "value": "2024-06-01", "version": 1}\n'
    message = error("logpp-index", db, stdin=FEW + bad + mark)
    assert "<stdin>:21: " in message and cause in message
    with dataone.open_index(db) as index:
        assert (dataone.search(index, "q=*:*")["response"]["numFound"], index.marks()) == (20, {})


def test_a_newer_index_is_refused(db):
    run("logpp-index", db, stdin=FEW)
    with closing(sqlite3.connect(db)) as connection:
        connection.execute("PRAGMA user_version = 3")
    assert "upgrade logpp" in error("logpp-index", db)
    assert "upgrade logpp" in error("logpp-query", db, "q=*:*")


def test_other_files_are_left_alone(db):
    db.write_bytes(FEW)
    assert "not a database" in error("logpp-index", db)
    assert db.read_bytes() == FEW
    db.unlink()
    assert "No such file" in error("logpp-query", db, "q=*:*")
    assert not db.exists()
    with closing(sqlite3.connect(db)) as connection:
        connection.execute("CREATE TABLE theirs (x)")
    assert "not an index of events" in error("logpp-index", db)
    assert "never a stream" in error("logpp-index", "-", status=2, cwd=db.parent)


def test_the_solr_schema_has_every_field(tmp_path):
    run("logpp-index", "--solr-config", tmp_path)
    names = {field.get("name") for field in parse(tmp_path / "schema.xml").iterfind("field")}
    assert names == {*FIELDS, "mark", "_version_"}
    (tmp_path / "solrconfig.xml").write_text("<config>tuned</config>")
    assert "a different file is there" in error("logpp-index", "--solr-config", tmp_path)


@pytest.mark.parametrize(
    ("name", "advice"), [("logpp-events-2", "upgrade"), ("x", "--solr-config")]
)
def test_another_solr_schema_is_refused(node, name, advice):
    node.fault = lambda *_: (200, json.dumps({"name": name}))
    assert advice in error("logpp-index", node.url, stdin=FEW)


def test_every_public_name_is_there():
    assert [getattr(dataone, name).__name__ for name in dataone.__all__] == dataone.__all__


@pytest.mark.parametrize(
    "words",
    ["harvest --node x", "enrich", "index x", "query x y", "serve x", "dataone x"],
)
def test_without_the_extra(words, tmp_path):
    command, *args = words.split()
    hidden = [
        "cryptography",
        "defusedxml",
        "jwt",
        "luqum",
        "maxminddb",
        "msgspec",
        "numpy",
        "pygeohash",
        "waitress",
    ]
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({hidden}));"
        f"from logpp_filters.commands.{command} import main; main()"
    )
    assert "logpp-filters[dataone]" in error(sys.executable, "-c", script, *args, cwd=tmp_path)
    assert b"examples:" in run(sys.executable, "-c", script, "--help").stdout


def test_a_solr_that_stalls_does_not_outlast_the_time_limit(node):
    node.fault = lambda path, _: (
        "stall" if "select" in path else (200, '{"name": "logpp-events-1"}')
    )
    assert "time limit of 0.5 s" in error("logpp-query", "--time-limit", 0.5, node.url, "q=*:*")


def test_a_large_input_is_kept_up_to_its_bad_line(db):
    many = lines(EVENTS[n % 600] | {"id": None, "entryId": f"{n}"} for n in range(10_000))
    assert "<stdin>:10001: " in error("logpp-index", db, stdin=many + b"{\n")
    assert found(db) == 10_000
