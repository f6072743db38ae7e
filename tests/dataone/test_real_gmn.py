"""End to end against GMN with PostgreSQL, over TLS."""

import hashlib
import json
import re
from datetime import UTC, datetime, timedelta
from itertools import count
from urllib.parse import quote

import pytest
import requests
from dataone import real
from dataone.mock import BROWSER, OWNER, cells, format_list, tag
from dataone.pki import Authority
from dataone.sample import EVENTS
from dataone.sites import ask, documents, found, pairs, records
from servers import installed
from support import error, run, shell

pytestmark = pytest.mark.servers

TRUSTED = "CN=urn:node:CN,DC=dataone,DC=org"
PUBLIC = f"<accessPolicy><allow>{cells(subject='public', permission='read')}</allow></accessPolicy>"
CONTENT = b"a,b\n1,2\n"
_NUMBERS = count()


class Gmn:
    def __init__(self, url, authority):
        self.url, self.ca = url, authority.pem
        self.cert = authority.issue("trusted.pem", TRUSTED)
        self.options = ["--cert", self.cert, "--ca", self.ca]

    def call(self, method, path, trusted=True, **sent):
        cert = str(self.cert) if trusted else None
        url = f"{self.url}/v2/{path}"
        reply = requests.request(method, url, cert=cert, verify=self.ca, timeout=60, **sent)
        assert reply.ok, reply.text
        return reply

    def create(self, stem, policy=PUBLIC):
        pid = f"{stem}{next(_NUMBERS)}"
        facts = cells(serialVersion=1, identifier=pid, formatId="text/csv", size=len(CONTENT))
        checksum = f'<checksum algorithm="MD5">{hashlib.md5(CONTENT).hexdigest()}</checksum>'
        people = cells(submitter=OWNER, rightsHolder=OWNER)
        files = {
            "object": CONTENT,
            "sysmeta": tag("systemMetadata", facts + checksum + people + policy),
        }
        self.call("POST", "object", data={"pid": pid}, files=files)
        return pid

    def read(self, pid, agent=BROWSER):
        reply = self.call(
            "GET", f"object/{quote(pid, safe='')}", False, headers={"User-Agent": agent}
        )
        assert reply.content == CONTENT

    def make_private(self, pid):
        before = self.call("GET", f"meta/{quote(pid, safe='')}").content.decode()
        after = re.sub("<accessPolicy>.*</accessPolicy>", "", before)
        self.call("PUT", "meta", data={"pid": pid}, files={"sysmeta": after})


@pytest.fixture(scope="module")
def gmn(tmp_path_factory, authority):
    with real.gmn(tmp_path_factory.mktemp("gmn"), authority, TRUSTED) as url:
        node = Gmn(url, authority)
        node.create("private.", policy="")
        for _ in range(12):
            node.read(node.create("filler."))
        yield node


def test_the_daily_job_sees_a_policy_change(gmn, tmp_path, db):
    stays, goes = gmn.create("doi:10.5063/F1/a+b"), gmn.create("http://example.org/x?y=%20&é")
    for pid, agent in [(stays, BROWSER), (stays, BROWSER), (goes, "Googlebot/2.1")]:
        gmn.read(pid, agent)
    (tmp_path / "formats.xml").write_text(format_list())
    config = tmp_path / "site.toml"
    config.write_text(f"""
        index = "events.db"
        formats = "formats.xml"
        credentials = {{ cert = "{gmn.cert}", ca = "{gmn.ca}" }}
        nodes."urn:node:GMN".url = "{gmn.url}"
    """)

    def reads(*caller):
        query = "q=event:read -pid:filler* -pid:piped*&rows=0&facet.field=pid&facet.mincount=1"
        return pairs(ask(db, query, *caller)["facet_counts"]["facet_fields"]["pid"])

    assert not run("logpp-dataone", config, "--to", "now").stderr
    assert reads("--as", "public") == {stays: 2, goes: 1}
    first, second = documents(db, f'q=event:read&fq=pid:"{stays}"')
    assert {first["isRepeatVisit"], second["isRepeatVisit"]} == {False, True}
    assert (first["size"], first["formatType"], first["rightsHolder"]) == (8, "DATA", OWNER)
    assert found(db, "q=inPartialRobotList:true") == 1

    gmn.make_private(goes)
    run("logpp-dataone", config, "--to", "now")
    assert reads("--as", "public") == {stays: 2}
    assert reads("--as", OWNER) == reads() == {stays: 2, goes: 1}
    assert reads("--as", "CN=urn:node:GMN,DC=dataone,DC=org") == {stays: 2, goes: 1}
    assert f'total="{found(db)}"' in gmn.call("GET", "log?count=0").text


@pytest.mark.parametrize("with_certificate", [True, False])
def test_the_filters_see_a_policy_change(gmn, db, with_certificate):
    pid = gmn.create("piped.")
    gmn.read(pid)
    enrich = f"logpp-enrich --metadata {gmn.url} --ca {gmn.ca} --index {db}"
    enrich += f" --cert {gmn.cert}" * with_certificate
    harvest = f"logpp-harvest --node {gmn.url} --cert {gmn.cert} --ca {gmn.ca} --to now"
    shell(f"{harvest} --index {db} | {enrich} | logpp-index {db}")
    assert found(db, f"q=pid:{pid}", "--as", "public") == 2
    gmn.make_private(pid)
    shell(f"{enrich} --changes | logpp-index {db}")
    assert found(db, f"q=pid:{pid}", "--as", "public") == 0
    assert found(db, f"q=pid:{pid}") == 2


@pytest.mark.parametrize(("version", "page_size"), [("/v1", 1000), ("/v2", 2), ("", 7)])
def test_every_row_comes_once(gmn, version, page_size):
    options = ["--to", "now", "--page-size", page_size, *gmn.options]
    events = records(run("logpp-harvest", "--node", gmn.url + version, *options))
    logged = re.findall("<entryId>(.*?)<", gmn.call("GET", "log?count=5000").text)
    assert len(logged) > 24
    assert sorted(event["entryId"] for event in events) == sorted(logged)


def test_an_event_filed_before_the_mark_is_found(gmn, db):
    """GMN dates the `update` of a change of system metadata at the upload."""
    pid = gmn.create("piped.")
    harvest = f"logpp-harvest --node {gmn.url} --cert {gmn.cert} --ca {gmn.ca} --index {db}"
    tomorrow = datetime.now(UTC).date() + timedelta(days=1)
    shell(f"{harvest} --to {tomorrow} | logpp-index {db}")
    mark = {"mark": "node", "name": "urn:node:GMN", "value": str(tomorrow), "version": 1}
    run("logpp-index", db, stdin=json.dumps(mark).encode())
    gmn.make_private(pid)
    assert (
        b"1 event that the index lacked"
        in shell(f"{harvest} --to {tomorrow} | logpp-index {db}").stderr
    )
    assert found(db, f"q=pid:{pid} event:update") == 1


def test_a_credential_that_gmn_takes_for_anonymous_moves_no_mark(gmn, db, authority):
    pid = gmn.create("piped.")
    harvest = f"logpp-harvest --node {gmn.url} --cert {gmn.cert} --ca {gmn.ca} --to now"
    enrich = f"logpp-enrich --metadata {gmn.url} --ca {gmn.ca} --index {db}"
    shell(f"{harvest} | {enrich} --cert {gmn.cert} | logpp-index {db}")
    gmn.make_private(pid)
    stranger = authority.issue("stranger.pem", "CN=stranger")
    done = shell(f"{enrich} --changes --cert {stranger} | tee >(logpp-index {db}) | cat", status=1)
    assert b"redacted" in done.stderr
    assert b'"mark"' not in done.stdout
    assert found(db, f"q=pid:{pid}", "--as", "public") == 0


def test_dataones_python_client(site):
    script = """if True:
        import sys
        from d1_client.cnclient_2_0 import CoordinatingNodeClient_2_0
        client = CoordinatingNodeClient_2_0(sys.argv[1])
        for query in sys.argv[2:]:
            print(client.query("logsolr", query)["response"]["numFound"])
        print(client.query("logsolr", "q=event:read&wt=json", do_post=True)["response"]["numFound"])
    """
    span = "dateLogged:[2024-01-01T00:00:00Z TO 2024-01-01T00:00:00Z+1YEAR]"
    queries = ["q=event:read", "?q=event%3Aread&fq=-pid:%22a%26b%22", f"q=event:read AND {span}"]
    python = installed("gmn/bin/python")
    done = run(python, "-c", script, f"{site.url}/cn", *(f"{query}&wt=json" for query in queries))
    reads = sum(event["isPublic"] and event["event"] == "read" for event in EVENTS)
    assert done.stdout.split() == [b"%d" % reads] * 4


def test_a_redacted_log_is_an_error(gmn):
    assert "redacted" in error("logpp-harvest", "--node", gmn.url, "--ca", gmn.ca, "--to", "now")


def test_the_server_must_have_a_trusted_certificate(gmn, tmp_path):
    stranger = Authority(tmp_path)
    assert "TLS" in error("logpp-harvest", "--node", gmn.url, "--ca", stranger.pem)
