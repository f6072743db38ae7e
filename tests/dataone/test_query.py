import csv
import random
import shutil
import statistics
from collections import Counter
from urllib.parse import urlencode
from xml.etree.ElementTree import fromstring

import luqum
import pytest
from dataone.sample import AWKWARD, EVENTS, FILTERS, MONTHS, SHAPES, lines
from dataone.sites import ask, found, pairs
from support import error, piped, run, slow

from logpp_filters.dataone import InvalidRequest, open_index, search
from logpp_filters.dataone.query.formats import as_xml

READS = [event for event in EVENTS if event["event"] == "read"]


@pytest.fixture(scope="module")
def index(sample_db):
    with open_index(sample_db) as opened:
        yield opened


@pytest.mark.parametrize("text", FILTERS)
def test_a_filter_finds_its_events(index, text):
    expected = [event["id"] for event in EVENTS if FILTERS[text](event)]
    answer = search(index, urlencode({"fq": text, "facet.query": text, "fl": "id"}))
    assert [document["id"] for document in answer["response"]["docs"]] == expected
    assert answer["facet_counts"]["facet_queries"] == {text: len(expected)}


def test_a_query_need_not_be_encoded(sample_db):
    june = sum("-06-" in event["dateLogged"] for event in READS)
    span = "[2024-06-01T00:00:00Z TO 2024-06-01T00:00:00Z+1MONTH}"
    assert found(sample_db, f"q=event:read AND dateLogged:{span}") == june
    assert found(sample_db, urlencode({"q": f"event:read AND dateLogged:{span}"})) == june


def test_nothing_is_said_when_luqum_remakes_its_tables(sample_db, tmp_path):
    shutil.copytree(luqum.__path__[0], tmp_path / "luqum", ignore=shutil.ignore_patterns("parset*"))
    done = run("logpp-query", sample_db, "q=event:read", env={"PYTHONPATH": str(tmp_path)})
    assert (tmp_path / "luqum/parsetab.py").exists()
    assert done.stderr == b""


def test_a_page_of_sorted_documents(sample_db):
    answer = ask(sample_db, "q=event:read&sort=size desc,id asc&start=2&rows=3&fl=id,size")
    ordered = sorted(READS, key=lambda event: (-event.get("size", -1), event["id"]))
    assert answer["response"]["numFound"] == len(READS)
    assert answer["response"]["docs"] == [{"id": e["id"], "size": e["size"]} for e in ordered[2:5]]


def test_rows_are_a_thousand_by_default(db):
    run(
        "logpp-index",
        db,
        stdin=lines(EVENTS[0] | {"id": None, "entryId": f"{n}"} for n in range(1001)),
    )
    assert len(ask(db, "q=*:*")["response"]["docs"]) == 1000


def test_field_facets(index):
    def facet(options):
        answer = search(index, f"q=event:read&facet=true&facet.field=pid&{options}")
        return list(pairs(answer["facet_counts"]["facet_fields"]["pid"]).items())

    ranked = sorted(Counter(event["pid"] for event in READS).items(), key=lambda p: (-p[1], p[0]))
    assert facet("facet.limit=2") == ranked[:2]
    assert facet("facet.limit=-1") == sorted(ranked)
    assert facet(f"facet.mincount={ranked[0][1]}") == [p for p in ranked if p[1] == ranked[0][1]]


def test_a_range_facet_by_month(sample_db):
    facet = ask(sample_db, f"q=event:read&facet=true&{MONTHS}")["facet_counts"]["facet_ranges"]
    months = Counter(event["dateLogged"][:7] for event in READS)
    expected = {f"2024-0{n}-01T00:00:00Z": months[f"2024-0{n}"] for n in range(4, 9)}
    assert pairs(facet["dateLogged"]["counts"]) == expected
    assert facet["dateLogged"]["end"] == "2024-09-01T00:00:00Z"


def test_statistics(sample_db):
    def figures(events):
        sizes = [event["size"] for event in events if "size" in event]
        return {
            "min": min(sizes),
            "max": max(sizes),
            "sum": sum(sizes),
            "count": len(sizes),
            "missing": len(events) - len(sizes),
            "sumOfSquares": sum(n * n for n in sizes),
            "mean": statistics.mean(sizes),
            "stddev": statistics.stdev(sizes),
        }

    answer = ask(sample_db, "q=*:*&stats=true&stats.field=size&stats.facet=event")
    size = answer["stats"]["stats_fields"]["size"]
    assert size.pop("facets")["event"]["read"] == pytest.approx(figures(READS))
    assert size == pytest.approx(figures(EVENTS))


def test_csv_holds_no_formula(db):
    run("logpp-index", db, stdin=lines([EVENTS[0] | {"pid": AWKWARD, "userAgent": "=1+1"}]))

    def table(query):
        output = run("logpp-query", "--format", "csv", db, query).stdout.decode()
        return list(csv.reader(output.splitlines()))

    assert table("fl=pid,userAgent") == [["pid", "userAgent"], [AWKWARD, "'=1+1"]]
    assert table("facet.field=userAgent") == [
        ["facet", "value", "count"],
        ["userAgent", "'=1+1", "1"],
    ]
    assert table("stats.field=pid")[1][:7] == ["pid", "", "", AWKWARD, AWKWARD, "1", "0"]


@pytest.mark.parametrize(("per", "period"), [("day", "{:.10}"), ("month", "{:.8}01")])
def test_a_counts_stream(sample_db, per, period):
    options = ["--format", "counts", "--per", per, "--as", "public"]
    stream = run("logpp-query", *options, sample_db, "q=event:read&facet.field=pid").stdout
    tally = Counter((e["pid"], period.format(e["dateLogged"])) for e in READS if e["isPublic"])
    assert stream.decode() == "".join(f"{k}\t{p}\t{n}\n" for (k, p), n in sorted(tally.items()))


def test_counts_feed_the_other_filters_whatever_the_key(db):
    run("logpp-index", db, stdin=lines([EVENTS[0] | {"userAgent": "a\tb\nc"}]))
    query = f"logpp-query --format counts {db} facet.field=userAgent"
    assert piped(f"{query} | logpp-top10").stdout == b"Date,a b c\n2024-05-01,1\n"
    assert piped(f"{query} | logpp-chunk").stdout == b"a b c\n2024-05-01,1\n\n"


@pytest.mark.parametrize(
    ("options", "query", "named"),
    [
        ([], "q=*:*&group=true", "'group' is not supported"),
        (["--as", "public"], "facet.field=ipAddress", "ipAddress"),
        (["--format", "counts"], "q=*:*", "exactly one facet.field"),
        (["--format", "counts"], "facet.field=pid&facet.limit=5", "facet.limit"),
        (["--format", "csv"], "facet.field=pid&stats.field=size", "one table"),
        (["--time-limit", "0.000000001"], "facet.field=pid", "time limit"),
    ],
)
def test_a_refusal_exits_1_and_names_its_cause(sample_db, options, query, named):
    assert named in error("logpp-query", *options, sample_db, query)


@pytest.mark.parametrize(
    ("query", "named"),
    [
        *(
            (f"{name}=x", name)
            for name in ("hl", "qt", "shards", "json.facet", "NOW", "facet.interval")
        ),
        ("q=pid:a~2", "fuzzy"),
        ("q=pid:a^2", "boosting"),
        ("q=pid:/a.*/", "regular expression"),
        ("q=read", "names no field"),
        ("event:read&rows=1", "'event:read' needs q= or fq= before it"),
        ("q=nodeid:x", "did you mean nodeId"),
        ("q=nodeId:urn:node:A", "quote a value"),
        ("q=event:(read", "cannot parse"),
        ("q=size:big", "not a whole number"),
        ("q=dateLogged:[2024-02-30T00:00:00Z TO *]", "not a time"),
        ("q={!geofilt sfield=location pt=91,0 d=1}", "geofilt needs"),
        ("q=%ff", "not UTF-8"),
        ("q=a:b&q=c:d", "more than once"),
        ("sort=size", "asc or desc"),
        ("fl=sum(size,1)", "undefined field"),
        ("wt=javabin", "javabin"),
        ("defType=edismax", "edismax"),
        ("facet.range=size", "facet.range.start"),
        ("rows=10001", "from 0 to 10000"),
        ("q=pid:" + "x" * 40_000, "longer than 32,768"),
        ("q=" + "(" * 13 + "pid:x" + ")" * 13, "nested more than 12"),
        ("q=" + "(" * 1400 + "pid:x" + ")" * 1400, "nested more than 12"),
        ("q=" + "NOT " * 2500 + "pid:x", "nested|misplaced"),
        ("fq=pid:x&" * 501, "more than 500 clauses"),
        ("q=pid:" + "a*" * 9, "more than 8 wildcards"),
        (MONTHS.replace("1MONTH", "1SECOND"), "more than 10,000 buckets"),
        (MONTHS.replace("1MONTH", "0DAYS"), "must lead forward"),
    ],
    ids=lambda text: text[:30],
)
def test_nothing_is_ignored(index, query, named):
    with pytest.raises(InvalidRequest, match=named):
        search(index, query)


def test_the_deepest_and_widest_allowed_queries_are_answered(index):
    deep = "size:0"
    for level in range(12):
        deep = f"-city:x{level} -({deep})" if level % 2 else f"userAgent:x OR ({deep}) OR id:x"
    wide = " OR ".join(f"entryId:{number}" for number in range(500))
    empty = sum(event.get("size") == 0 for event in EVENTS)
    for text, expected in [(deep, empty), (wide, 500)]:
        query = urlencode({"q": text, "facet.field": "readPermission", "stats.field": "size"})
        assert search(index, query)["response"]["numFound"] == expected


def test_buckets_are_limited(index, monkeypatch):
    monkeypatch.setattr("logpp_filters.dataone.query.answers.MAX_BUCKETS", 1000)
    assert search(index, "facet.field=id&facet.limit=-1")["response"]["numFound"] == 600
    with pytest.raises(InvalidRequest, match="entryId brings the answer to more than 1,000"):
        search(index, "facet.field=id&facet.field=entryId&facet.limit=-1")


@pytest.mark.parametrize("queries", [250, slow(2500)])
def test_a_mangled_query_is_answered_or_refused_and_never_crashes(index, queries):
    chance, outcomes = random.Random(6), Counter()
    seeds = [*SHAPES, *(f"rows=1&q={text}" for text in FILTERS)]
    pieces = [*'()[]{}"\\:*?-+!~^/<>=&, .9é', " TO ", " OR ", "NOT ", "%00", "\\ud800", "9" * 19]
    for _ in range(queries):
        query = chance.choice(seeds).replace("rows=600", "rows=6")
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(query))
            query = query[:at] + chance.choice(["", *pieces]) + query[at + chance.randrange(3) :]
        try:
            assert fromstring(as_xml(search(index, query))).tag == "response"
            outcomes["answered"] += 1
        except InvalidRequest:
            outcomes["refused"] += 1
    assert min(outcomes["answered"], outcomes["refused"]) > queries / 25


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("rows=600", None),
        ("rows=10&start=5", "10 of the 600 events found; raise rows (at most 10,000), or get the"),
        ("start=590", "10 of the 600 events found, because of start=590"),
        ("facet.field=isPublic&facet.limit=2&facet.missing=true", None),
        ("facet.field=isPublic&facet.limit=1", "1 value of isPublic, and there are more"),
        ("stats.field=size", None),
    ],
)
def test_csv_says_when_rows_are_left_out(sample_db, query, said):
    stderr = run("logpp-query", "--format", "csv", sample_db, query).stderr.decode()
    assert f"wrote only {said}" in stderr if said else stderr == ""


def test_csv_says_when_the_caller_may_not_see_the_rows(sample_db):
    assert b"may not see" in run("logpp-query", "--as", "public", sample_db, "wt=csv").stderr
