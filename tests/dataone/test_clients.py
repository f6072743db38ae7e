"""What real clients send, and who they are."""

import json
import random
from collections import Counter
from unittest.mock import Mock
from urllib.parse import quote

import pytest
import requests
from dataone import manual
from dataone.mock import cells
from dataone.sample import ADMIN, EVENTS, FILTERS, NODE_A, OWNER, SHAPES, lines
from dataone.sites import SELECT, access_config, ask, found, serving, walked
from support import error, run

from logpp_filters.dataone import InvalidRequest, open_index, read_records, search
from logpp_filters.dataone.index import ranking, segments, sqlite

PUBLIC = [event for event in EVENTS if event["isPublic"]]


@pytest.mark.parametrize(("name", "query"), (manual.PUBLIC | manual.PRIVILEGED).items())
def test_the_manuals_queries(site, name, query):
    assert site.json(query)["response"]["numFound"] > 0
    site.json(query, "anonymous", 200 if name in manual.PUBLIC else 401)


def test_a_stray_parameter_is_ignored_aloud(sample_db):
    done = run("logpp-query", sample_db, "formatType=METADATA&rows=0")
    assert json.loads(done.stdout)["response"]["numFound"] == len(EVENTS)
    assert b"is ignored; to filter, write fq=formatType:VALUE" in done.stderr


@pytest.mark.parametrize("start", ["", "%3F", "select/"])
def test_a_query_in_the_path(site, start):
    query = quote('q=event:read -pid:"a/b?c"', safe="=") + "&fq=-pid:%22x%26fq=-event:read%22"
    reply = site.get("wt=json", path=f"/cn/v2/query/logsolr/{start}{query}")
    assert reply.json()["response"]["numFound"] == sum(e["event"] == "read" for e in PUBLIC)


@pytest.mark.parametrize(
    "sort", ["", "id desc", "city desc,isRepeatVisit asc", "isPublic desc,size asc"]
)
@pytest.mark.parametrize("caller", ["administrator", "node", "anonymous"])
def test_a_cursor_gives_each_document_once(site, sort, caller):
    query = f"fl=id&sort={sort}"
    assert walked(site, query, caller) == site.json(query, caller)["response"]["docs"]


@pytest.mark.parametrize(
    "query", ["cursorMark=x", "cursorMark=*&start=1", "cursorMark=W10", "json.wrf=a(1)"]
)
def test_a_bad_cursor_or_callback(site, query):
    assert query.partition("=")[0] in site.json(query, status=400)["error"]["msg"]


def test_a_pivot(site):
    found = site.json("facet.pivot=event,city", "anonymous")["facet_counts"]["facet_pivot"]
    pairs = {(a["value"], b["value"]): b["count"] for a in found["event,city"] for b in a["pivot"]}
    assert pairs == Counter((e["event"], e["city"]) for e in PUBLIC if "city" in e)
    assert "ipAddress" in site.json("facet.pivot=event,ipAddress", "anonymous", 401)["error"]["msg"]


def test_stats_by_too_many_values_come_in_pages(sample_db, monkeypatch):
    query = "rows=0&stats.field=size&stats.facet=pid"

    def groups(more=""):
        with open_index(sample_db) as index:
            return search(index, query + more)["stats"]["stats_fields"]["size"]["facets"]["pid"]

    whole = groups("&facet.limit=2")
    monkeypatch.setattr("logpp_filters.dataone.query.answers.MAX_BUCKETS", 3)
    with pytest.raises(InvalidRequest, match=r"facet\.limit and facet\.offset"):
        groups()
    pages = [groups(f"&facet.limit=3&facet.offset={offset}") for offset in (0, 3, 6, 9)]
    assert [item for page in pages for item in page.items()] == list(whole.items())


def test_other_origins_and_scripts(sample_db, tmp_path, authority):
    serve = 'origins = ["https://Stats.example.org/"]\ntrusted_proxies = ["127.0.0.1"]'
    with serving(
        sample_db, "--config", access_config(tmp_path, authority, serve), authority=authority
    ) as site:
        for origin, allowed in (
            ("https://stats.example.org", True),
            ("https://example.org", False),
        ):
            asked = requests.options(site.url + SELECT, headers={"Origin": origin}, timeout=60)
            for reply in (asked, site.get("rows=0", Origin=origin)):
                assert reply.headers.get("Access-Control-Allow-Origin") == (
                    origin if allowed else None
                )
            assert asked.status_code == (204 if allowed else 405)
        reply = site.get("wt=json&json.wrf=jQuery_1.done&rows=0", "administrator")
        assert reply.headers["Content-Type"].startswith("application/javascript")
        answer = json.loads(reply.text.removeprefix("jQuery_1.done(").removesuffix(")\n"))
        assert answer["response"]["numFound"] == len(EVENTS)
        site.json(
            "json.wrf=f",
            "anonymous",
            401,
            **{"X-SSL-Client-S-DN": ADMIN, "X-SSL-Client-Verify": "SUCCESS"},
        )


@pytest.mark.parametrize(
    ("stored", "asking", "is_same"),
    [
        ("uid=ann,o=Lab,dc=org", "UID=ann, O=Lab, DC=org", True),
        (r"CN=Lee\, Ann, O=Lab", r"cn=Lee\, Ann,o=Lab", True),
        ("https://orcid.org/0000-0002-1825-009x", "http://orcid.org/0000-0002-1825-009X", True),
        (r"CN=Lee\, Ann,O=Lab", r"CN=Lee\,Ann,O=Lab", False),
        ("uid=ann,o=Lab", "uid=Ann,o=Lab", False),
        ("uid=ann,o=Lab,dc=org", "uid=ann,o=Lab", False),
    ],
)
def test_a_subject_in_another_spelling(db, tmp_path, stored, asking, is_same):
    rights = {
        "isPublic": False,
        "readPermission": [stored],
        "rightsHolder": stored,
        "subject": stored,
    }
    run("logpp-index", db, stdin=lines([EVENTS[0] | rights]))
    own = quote(json.dumps(asking))
    assert found(db, f"q=rightsHolder:{own}&fq=subject:{own}", "--as", asking) == is_same
    (tmp_path / "site.toml").write_text(f"administrators = ['{stored}']")
    assert (
        len(
            ask(db, "q=*:*", "--as", asking, "--config", tmp_path / "site.toml")["response"]["docs"]
        )
        == is_same
    )


def test_groups_and_equivalents_come_from_the_coordinating_node(network, sample_db, tmp_path):
    def person(subject, **more):
        return f"<person>{cells(subject=subject, **more)}</person>"

    group = f"<group>{cells(subject=OWNER, hasMember='CN=old name')}</group>"
    network.accounts["CN=ann"] = person("CN=ann", equivalentIdentity="cn=old name") + group
    network.accounts["CN=bob"] = person("CN=bob") + person("CN=other", isMemberOf=OWNER) + group
    (tmp_path / "site.toml").write_text(f'cn.url = "{network.url}"')
    asking = ["q=pid:secret.1", "--config", tmp_path / "site.toml", "--as"]
    counts = [found(sample_db, *asking, who) for who in ("CN=ann", "CN=bob", NODE_A)]
    assert counts == [found(sample_db, asking[0]), 0, 0]
    network.fault = lambda *_: (503, "")
    assert (
        "groups are left out" in ask(sample_db, *asking, "CN=ann")["responseHeader"]["warnings"][0]
    )


@pytest.mark.parametrize("seed", range(2))
def test_columns_and_rows_agree_after_any_writes(db, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(segments, "SIZE", 37)
    monkeypatch.setattr(segments, "MOST_MOVED", 5)
    monkeypatch.setattr(ranking, "SIZE", 3)
    with open_index(db, "write") as index:
        for day in range(1, 9):
            changed = {"dateUpdated": f"2024-09-0{day}T00:00:00Z", "size": day} if day > 1 else {}
            some = rng.sample(EVENTS, [600, 20, 200, 3][day % 4] if day > 1 else 500)
            index.write(read_records([lines(event | changed for event in some)]))
        queries = [*SHAPES, *(f"rows=3&facet.field=pid&q={quote(text)}" for text in FILTERS)]

        def answers():
            texts = (json.dumps(search(index, query) | {"responseHeader": 0}) for query in queries)
            return [json.loads(text, parse_float=lambda n: f"{float(n):.7g}") for text in texts]

        by_columns = answers()
        monkeypatch.setattr(sqlite, "_has_columns", lambda _: False)
        assert by_columns == answers()


def test_events_of_one_instant_are_not_sorted_again_for_each_segment(db, monkeypatch):
    monkeypatch.setattr(segments, "SIZE", 10)
    monkeypatch.setattr(ranking, "SIZE", 10)
    monkeypatch.setattr(ranking, "_first", sorting := Mock(wraps=ranking._first))
    bulk = [event | {"dateLogged": "2001-01-01T00:00:00Z"} for event in EVENTS[:100]]
    with open_index(db, "write") as index:
        index.write(read_records([lines(bulk + EVENTS[100:])]))
        page = search(index, "q=*:*&rows=2&fl=id")["response"]["docs"]
    assert [doc["id"] for doc in page] == sorted(event["id"] for event in bulk)[:2]
    assert 0 < sorting.call_count < 6

    monkeypatch.setattr(ranking, "_MOST_TIED", 90)  # Passed only after the last trim on the way.
    monkeypatch.setattr(sqlite, "candidates", lambda *how: few.append(ranking.candidates(*how)))
    few = []
    with open_index(db, "write") as index:
        assert search(index, "q=*:*&rows=2&fl=id")["response"]["docs"] == page
    assert few == [None]


@pytest.mark.parametrize(
    "spellings",
    [
        (r"CN=Jos\C3\A9 A\2C B,DC=org", "cn=Jos\u00e9 A\\, B, dc=org"),
        (r"CN=\E7\8E\8B", "CN=\u738b"),
    ],
)
def test_a_subject_with_hexadecimal_escapes(db, spellings):
    owners = [*spellings, r"CN=Jos\\C3\\A9 A\2C B,DC=org", r"CN=\FF"]
    hidden = [{"isPublic": False, "readPermission": [owner]} for owner in owners]
    run("logpp-index", db, stdin=lines(a | b for a, b in zip(PUBLIC, hidden, strict=False)))
    assert [found(db, "q=*:*", "--as", owner) for owner in owners] == [2, 2, 1, 1]


def test_a_clause_cut_off_by_an_ampersand_is_no_stray(sample_db):
    assert "%26" in error("logpp-query", sample_db, "q=event:read && pid:a")
