"""The same records in SQLite and in Solr 9 give the same answers, which are Solr's own."""

import random
import re
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode
from xml.etree.ElementTree import fromstring

import pysolr
import pytest
import requests
from dataone import real, worlds
from dataone.sample import ADMIN, CALLERS, EVENTS, FILTERS, SHAPES, lines, may_count
from dataone.sites import access_config, documents, found, serving, walked
from support import error, run, shell

pytestmark = pytest.mark.servers

CORES = ("sample", "daily", "copy", "upserts", "reinstalled", "world")
# The one holds the time taken, and the other is Solr's own bookkeeping.
UNLIKE = ("responseHeader", "_version_")


@pytest.fixture(scope="module")
def solr(tmp_path_factory):
    with real.solr(tmp_path_factory.mktemp("solr"), CORES) as url:
        run("logpp-index", f"{url}/sample", stdin=lines(EVENTS))
        yield url


@pytest.fixture(scope="module")
def solr_site(solr, authority, tmp_path_factory):
    config = access_config(tmp_path_factory.mktemp("site"), authority)
    with serving(f"{solr}/sample", "--config", config, authority=authority) as running:
        yield running


def comparable(value):
    """Sums of floats depend on their order."""
    if isinstance(value, dict):
        return {key: comparable(item) for key, item in value.items() if key not in UNLIKE}
    if isinstance(value, list):
        return list(map(comparable, value))
    return float(f"{value:.8g}") if isinstance(value, float) else value


def direct(solr, query, wt="json"):
    defaults = "" if "q.op" in query else "&q.op=AND"
    url = f"{solr}/sample/select?{query}{defaults}&wt={wt}&expandMacros=false"
    reply = requests.get(url, timeout=60)
    assert reply.ok, reply.text
    return reply


@pytest.mark.parametrize("caller", CALLERS)
@pytest.mark.parametrize("query", [*(urlencode({"q": text}) for text in FILTERS), *SHAPES])
def test_both_back_ends_agree(site, solr_site, query, caller):
    ours, theirs = (each.get(f"{query}&wt=json", caller) for each in (site, solr_site))
    assert ours.status_code == theirs.status_code
    assert ours.status_code == 200 or (ours.status_code == 401 and caller != "administrator")
    assert comparable(ours.json()) == comparable(theirs.json())


@pytest.mark.parametrize("caller", CALLERS)
def test_solr_counts_what_the_caller_may_count(solr_site, caller):
    # The filters that the rule for counts refuses or changes are left to the next test.
    narrowing = re.compile("userAgent|24:59:59|NOW|city|geofilt")
    for text, matches in FILTERS.items():
        if caller == "administrator" or not narrowing.search(text):
            expected = sum(matches(event) and may_count(caller, event) for event in EVENTS)
            assert solr_site.json({"fq": text}, caller)["response"]["numFound"] == expected, text


def test_no_answer_of_solr_depends_on_what_the_rule_hides(solr, db, tmp_path, authority):
    with (
        worlds.served(1, f"{solr}/world", tmp_path, authority) as one,
        worlds.served(2, db, tmp_path, authority) as other,
    ):
        worlds.hold_the_rule(one, other)
        one.json("q=dateLogged:[0001-01-01T00:00:00Z TO 9999-12-31T23:59:59Z]", "anonymous")
        one.json("q=dateLogged:[* TO 0001-01-01T00:00:00Z]", "anonymous")


@pytest.mark.parametrize("query", SHAPES)
def test_sqlite_answers_as_solr_itself_does(site, solr, query):
    assert comparable(site.json(query)) == comparable(direct(solr, query).json())


@pytest.mark.parametrize("query", SHAPES)
def test_the_xml_has_solrs_elements(site, solr, query):
    def elements(reply):
        return sorted(
            (parent.get("name", ""), element.tag, element.get("name", ""))
            for part in fromstring(reply.content)[1:]
            for parent in part.iter()
            for element in parent
            if element.get("name") not in UNLIKE
        )

    assert elements(site.get(query, "administrator")) == elements(direct(solr, query, "xml"))


@pytest.mark.parametrize("operator", ["AND", "OR"])
def test_random_boolean_queries_mean_what_solr_takes_them_to(site, solr_site, solr, operator):
    chance = random.Random(operator)
    terms = ["event:read", "city:Goleta", "size:[1 TO 999]", "isPublic:true", "userAgent:*bot*"]

    def expression(depth):
        # Solr finds nothing in a group of negations alone, where we find what it says.
        text = chance.choice(["", "+"]) + chance.choice(terms)
        for _ in range(chance.randrange(4)):
            nested = depth and chance.random() < 0.3
            text += chance.choice([" ", " AND ", " OR ", " && ", " || "])
            text += chance.choice(["", "", "", "-", "+", "NOT ", "!"])
            text += f"({expression(depth - 1)})" if nested else chance.choice(terms)
        return text

    for _ in range(150):
        query = urlencode({"q": expression(2), "q.op": operator, "rows": 0})
        answers = [site.json(query), solr_site.json(query), direct(solr, query).json()]
        assert len({answer["response"]["numFound"] for answer in answers}) == 1, query


def test_the_largest_allowed_query_is_answered(site, solr_site):
    query = {"q": " ".join(f"-entryId:{number}" for number in range(499)), "rows": 0}
    assert [each.json(query)["response"]["numFound"] for each in (site, solr_site)] == [101, 101]


def test_counts_streams_agree(solr, sample_db):
    query = "q=event:read&facet.field=pid"
    streams = [
        run("logpp-query", "--format", "counts", "--as", "public", index, query).stdout
        for index in (sample_db, f"{solr}/sample")
    ]
    assert streams[0] == streams[1] != b""


def test_pysolr_is_a_client(solr_site, authority):
    client = pysolr.Solr(f"{solr_site.url}/cn/v1/query/logsolr")
    client.get_session().headers["Authorization"] = f"Bearer {authority.token(ADMIN)}"
    results = client.search("event:create", rows=3, **{"facet": "on", "facet.field": "event"})
    creates = sum(event["event"] == "create" for event in EVENTS)
    assert (results.hits, len(results.docs)) == (creates, 3)
    assert results.facets["facet_fields"]["event"][:2] == ["create", creates]


def test_the_later_version_wins_among_writers(solr):
    core = f"{solr}/upserts"

    def write(day):
        version = {"dateUpdated": f"2024-09-0{day}T00:00:00Z", "size": day}
        run("logpp-index", core, stdin=lines(event | version for event in EVENTS))

    with ThreadPoolExecutor() as writers:
        list(writers.map(write, [3, 4, 2]))
    write(1)
    assert found(core) == found(core, "q=size:4") == len(EVENTS)


def test_the_daily_job_and_replication_work_on_solr(solr, network, tmp_path, authority, db):
    core, config, node = f"{solr}/daily", tmp_path / "site.toml", network.members[0]
    config.write_text(f'index = "{core}"\ncn.url = "{network.url}"\n')
    assert run("logpp-dataone", config).stdout == b"recovered\t0\nharvested\t50\nupdated\t0\n"
    assert found(core, "q=*:*", "--as", "public") == 50
    for member in network.members:
        member.change("pid.0", readers=())
    assert run("logpp-dataone", config).stdout == b"recovered\t0\nharvested\t0\nupdated\t10\n"
    assert found(core, "q=*:*", "--as", "public") == 40
    before, fetched = documents(core, "q=*:*&fl=id,is*,size"), len(network.calls("meta/"))
    run("logpp-dataone", config, "--reset", node.id)
    assert re.match(b"urn:node:B\ton\t2.*\n$", run("logpp-dataone", config, "--marks").stdout)
    assert b"harvested\t30\n" in run("logpp-dataone", config).stdout
    assert documents(core, "q=*:*&fl=id,is*,size") == before
    assert {path for path, _ in network.calls("meta/")[fetched:]} == {"v2/meta/pid.0"}
    for member in network.members:
        member.change("pid.1", readers=())
    for updated, asks in ((10, True), (0, True), (0, False)):
        network.asked.clear()
        done = run("logpp-dataone", config, "--only", "changes")
        assert (done.stdout, bool(network.calls("meta/"))) == (b"updated\t%d\n" % updated, asks)
    assert found(core, "q=*:*", "--as", "public") == 30

    access, token = access_config(tmp_path, authority), {"DATAONE_TOKEN": authority.token(ADMIN)}
    for source, copy in [(core, db), (db, f"{solr}/copy")]:
        with serving(source, "--config", access) as peer:
            shell(f"logpp-harvest --peer {peer.url} --index {copy} | logpp-index {copy}", env=token)
        assert documents(copy) == documents(core)


def test_reused_entry_ids_and_spellings(solr, db):
    again = [event | {"dateLogged": "2025" + event["dateLogged"][4:]} for event in EVENTS[:50]]
    for index in (db, f"{solr}/reinstalled"):
        for events in (EVENTS[:50] + again[:20], again, EVENTS[:50]):
            run("logpp-index", index, stdin=lines(events))
        assert found(index, "q=*:*", "--as", "cn=owner, dc=example, dc=org") > found(
            index, "q=*:*", "--as", "public"
        )
    assert documents(db) == documents(f"{solr}/reinstalled")
    assert found(db) == 100


@pytest.mark.parametrize("sort", ["id asc", "city desc,isRepeatVisit asc,size desc,id desc"])
def test_a_cursor_walks_as_solrs_does(site, solr_site, solr, sort):
    query = f"q=*:*&fl=id&sort={sort}"
    expected = direct(solr, f"{query}&rows=600").json()["response"]["docs"]
    assert walked(site, query) == walked(solr_site, query) == expected


def test_a_missing_core_is_named(solr):
    assert "Solr core" in error("logpp-query", f"{solr}/absent", "q=*:*")
