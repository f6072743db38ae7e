"""What a caller who may only count can learn, and what it cannot."""

import json

import pytest
from dataone import worlds
from dataone.sample import EVENTS, READER, lines
from dataone.sites import ask, found, pairs
from support import error, run

from logpp_filters.dataone.records import FIELDS

PUBLIC = [event for event in EVENTS if event["isPublic"]]


@pytest.fixture(scope="module")
def marked(tmp_path_factory, authority):
    directory = tmp_path_factory.mktemp("world")
    with worlds.served(1, directory / "events.db", directory, authority) as site:
        yield site


def test_no_answer_depends_on_what_the_rule_hides(marked, db, tmp_path, authority):
    with worlds.served(2, db, tmp_path, authority) as other:
        worlds.hold_the_rule(marked, other)


def test_no_planted_secret_is_in_any_answer(marked):
    def secrets(text):
        return [mark for mark in (worlds.SECRET, worlds.SECRET_TIME) if mark in text]

    assert len(secrets(marked.get("q=*:*", "administrator").text)) == 2
    routes = ["facet.field={}&facet.limit=-1", "stats.field={}", "facet.pivot=event,{}"]
    routes += ["stats.field=event&stats.facet={}"]
    queries = [route.format(field) for route in routes for field in FIELDS]
    queries += ["q=*:*&fl=*", "q=*:*&sort=userAgent asc&cursorMark=*&rows=1"]
    for query in queries:
        # This caller may ask all that an anonymous one may, and counts more events.
        replies = [marked.get(f"{query}&wt=json&json.wrf=f", "authenticated")]
        if replies[0].ok:
            replies += [marked.get(f"{query}&wt={wt}", "authenticated") for wt in ("xml", "csv")]
        assert not secrets("".join(reply.text for reply in replies)), query
    for field in worlds.EITHER | worlds.USAGE | {"id", "userAgent", "city"}:
        status = 0 if field in (worlds.EITHER | worlds.USAGE) - {"dateLogged"} else 1
        options = ["--as", READER, "--format", "counts", marked.index, f"facet.field={field}"]
        done = run("logpp-query", *options, status=status)
        assert not secrets((done.stdout + done.stderr).decode()), field


@pytest.mark.parametrize(
    ("query", "refusal"),
    [
        ("facet.field=userAgent", "userAgent in a filter, facet or statistic"),
        ("facet.pivot=id,pid,dateLogged,city", "id in a filter, facet or statistic"),
        ("q=pid:a&facet.field=city", "city together with pid"),
        ("q=dateLogged:NOW", "dateLogged other than in a range"),
    ],
)
def test_an_anonymous_caller_reads_no_agent_and_lists_no_events(sample_db, query, refusal):
    assert error("logpp-query", "--as", "public", sample_db, query).endswith(f"field {refusal}")


def test_times_move_to_the_nearest_midnight_and_the_answer_says_so(site):
    second = sum(event["dateLogged"].startswith("2024-05-02") for event in PUBLIC)
    for span, count, is_moved in [
        ("2024-05-02T00:00:00Z TO 2024-05-02T23:59:59.999Z", second, False),
        ("2024-05-02T11:00:00Z TO 2024-05-02T12:00:00Z", second, True),
        ("2024-05-01T12:00:00Z TO 2024-05-03T11:00:00Z", second, True),
        ("0001-01-01T00:00:00Z TO 9999-12-31T23:59:59Z", len(PUBLIC), True),
    ]:
        answer = site.json(f"q=dateLogged:[{span}]", "anonymous")
        assert answer["response"]["numFound"] == count > 0
        assert ("whole days" in str(answer["responseHeader"])) == is_moved
    span = "start=2024-05-02T01:01:01Z&facet.range.end=2024-05-02T23:00:00Z&facet.range.gap=1DAY"
    answer = site.json(f"facet.range=dateLogged&facet.range.{span}", "anonymous")
    counts = answer["facet_counts"]["facet_ranges"]["dateLogged"]["counts"]
    assert counts == ["2024-05-02T00:00:00Z", second]


def test_a_counts_stream_has_whole_days(sample_db):
    def stream(end):
        query = f"q=dateLogged:[* TO 2024-05-09T{end}Z]&facet.field=pid"
        return run("logpp-query", "--as", "public", "--format", "counts", sample_db, query).stdout

    assert stream("12:00:00") == stream("23:59:59") != stream("11:00:00")


@pytest.mark.parametrize(
    ("query", "used"),
    [
        ("facet.field=userAgent", "userAgent"),
        ("facet.pivot=pid,city", "city"),
        ("q=dateLogged:[2024-01-01T09:00:00Z TO *]", "a time of day"),
    ],
)
def test_a_node_singles_out_only_its_own_events(site, query, used):
    answer = site.json(query, "node")
    assert answer["response"]["numFound"] == sum(e["nodeId"] == "urn:node:A" for e in EVENTS)
    assert f"using {used} limits this answer" in answer["responseHeader"]["warnings"][0]


def test_a_rare_kind_of_event_in_a_country_has_no_town(db):
    usual = {"event": "read", "country": "Sweden", "city": "Lund"}
    odd = [{"event": "delete"}, {"country": "Bhutan"}, {"country": None}]
    odd += [{"isPublic": False, "readPermission": [READER]}]
    changes = [{}] * 5 + [change | {"city": "Smalltown"} for change in odd] * 4
    events = (event | usual | change for event, change in zip(PUBLIC, changes, strict=False))
    run("logpp-index", db, stdin=lines(events))
    assert found(db, "facet.field=country", "--as", READER) == 21
    answer = ask(db, "facet.field=city", "--as", READER)
    assert pairs(answer["facet_counts"]["facet_fields"]["city"]) == {"Lund": 5}
    assert "leaves out" in json.dumps(answer["responseHeader"]["warnings"])
