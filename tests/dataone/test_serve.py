import hmac
import signal
from base64 import urlsafe_b64encode
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from xml.etree.ElementTree import fromstring

import jwt
import pysolr
import pytest
import requests
from dataone.pki import Authority
from dataone.sample import ADMIN, AWKWARD, CALLERS, EVENTS, lines, may_count
from dataone.sites import SELECT, access_config, serving
from support import error, run

PUBLIC = sum(event["isPublic"] for event in EVENTS)
CERTIFIED = {"X-SSL-Client-S-DN": ADMIN, "X-SSL-Client-Verify": "SUCCESS"}


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("end", ["", "/", "/select", "/select/"])
def test_each_route_answers_in_xml(site, version, end):
    reply = site.get("q=*:*", path=f"/cn/{version}/query/logsolr{end}")
    assert reply.headers["Content-Type"] == "application/xml; charset=utf-8"
    assert fromstring(reply.content).find("result").get("numFound") == str(PUBLIC)


def test_text_stays_text_in_xml(site):
    reply = site.get({"q": "size:0", "fq": '-pid:"</str>\x01"', "rows": 1}, "administrator")
    document = fromstring(reply.content).find("result/doc")
    assert document.findtext("str[@name='pid']") == AWKWARD
    assert document.findtext("long[@name='size']") == "0"


@pytest.mark.parametrize(
    ("method", "path", "status", "name"),
    [
        ("GET", f"{SELECT}?facet.field=subject", 401, "NotAuthorized"),
        ("GET", f"{SELECT}?q=<b>:%01%ff", 400, "InvalidRequest"),
        ("GET", f"{SELECT}?q=pid:{'x' * 40_000}", 400, "InvalidRequest"),
        ("GET", "/replication/v1/changes", 401, "NotAuthorized"),
        ("POST", "/cn/v2/query/logsolr/update", 404, "NotFound"),
        ("DELETE", SELECT, 405, "NotImplemented"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_errors_are_dataones(site, method, path, status, name):
    reply = requests.request(method, site.url + path, timeout=60)
    assert reply.status_code == status
    assert (
        fromstring(reply.content).attrib.items() >= {"name": name, "errorCode": f"{status}"}.items()
    )


def test_a_body_is_a_form_of_bounded_size(site):
    url = site.url + SELECT
    assert requests.post(url, json={"query": "*:*"}, timeout=60).status_code == 400
    with closing(HTTPConnection(site.url.removeprefix("http://"))) as connection:
        connection.request("POST", SELECT, headers={"Content-Length": "200000"})
        assert connection.getresponse().status == 413


def test_pysolr_is_a_client(site):
    client = pysolr.Solr(f"{site.url}/cn/v2/query/logsolr")
    assert client.search("*:*").hits == PUBLIC
    long_enough_to_be_posted = " ".join(f"-pid:absent.{number}" for number in range(200))
    results = client.search(long_enough_to_be_posted, stats="true", **{"stats.field": "size"})
    assert results.stats["stats_fields"]["size"]["count"] == PUBLIC
    with pytest.raises(pysolr.SolrError, match="ipAddress"):
        client.search("ipAddress:192*")


def test_callers_at_once_each_get_their_own_answer(site):
    callers = list(CALLERS) * 10
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda who: site.json("q=event:* OR pid:*&rows=0", who), callers)
    expected = [sum(may_count(caller, event) for event in EVENTS) for caller in callers]
    assert [answer["response"]["numFound"] for answer in answers] == expected


def test_a_token_that_proves_nothing_is_refused_and_not_echoed(site, authority, tmp_path):
    claims = {"sub": ADMIN, "exp": 1 << 40}
    start = jwt.encode(claims, "x" * 32, "HS256").rpartition(".")[0]
    keyed_by_certificate = hmac.digest(authority.pem.read_bytes(), start.encode(), "sha256")
    for token in [
        authority.token(ADMIN, exp=1),
        authority.token(ADMIN, exp=None),
        authority.token(ADMIN, nbf=1 << 40),
        authority.token(ADMIN, aud="another service"),
        authority.token(None),
        authority.token(""),
        authority.token("public\0"),
        Authority(tmp_path).token(ADMIN),
        jwt.encode(claims, None, "none"),
        f"{start}.{urlsafe_b64encode(keyed_by_certificate).decode().rstrip('=')}",
        "rubbish",
    ]:
        answer = site.json("q=*:*", "anonymous", 401, Authorization=f"Bearer {token}")
        assert answer["error"]["name"] == "InvalidToken"
        assert token not in str(answer)


def test_a_certificates_subject_counts_only_from_a_trusted_proxy(site, db, authority, tmp_path):
    assert "trusted proxy" in site.json("q=*:*", "anonymous", 401, **CERTIFIED)["error"]["msg"]
    run(
        "logpp-index",
        db,
        stdin=lines([EVENTS[0] | {"isPublic": False, "readPermission": ["CN=é"]}]),
    )
    config = access_config(tmp_path, authority, 'trusted_proxies = ["127.0.0.0/8"]')
    with serving(db, "--config", config) as proxied:

        def count(headers):
            return proxied.json("q=*:*", "anonymous", **headers)["response"]["numFound"]

        assert count(CERTIFIED) == count(CERTIFIED | {"X-SSL-Client-S-DN": r"CN=\C3\A9"}) == 1
        assert count({"X-SSL-Client-S-DN": "(null)", "X-SSL-Client-Verify": "NONE"}) == 0
        assert count({name.replace("-", "_"): value for name, value in CERTIFIED.items()}) == 0
        proxied.json("q=*:*", "anonymous", 401, **CERTIFIED | {"X-SSL-Client-Verify": "FAILED:x"})


def test_the_issuer_and_audience_are_checked_if_named(sample_db, authority, tmp_path):
    config = access_config(tmp_path, authority, 'token_issuer = "cn"\ntoken_audience = "logs"')
    with serving(sample_db, "--config", config) as strict:
        for issuer, audience, status in [
            ("cn", "logs", 200),
            ("x", "logs", 401),
            ("cn", None, 401),
        ]:
            token = authority.token(ADMIN, iss=issuer, aud=audience)
            strict.json("rows=0", "anonymous", status, Authorization=f"Bearer {token}")


def test_without_a_configuration_nobody_is_trusted(sample_db, authority):
    with serving(sample_db, "--time-limit", "0.000000001", authority=authority) as bare:
        assert bare.json("q=*:*", "administrator", 401)["error"]["name"] == "InvalidToken"
        assert "time limit" in bare.json("q=*:*", "anonymous", 400)["error"]["msg"]
    assert bare.process.returncode == -signal.SIGTERM


def test_a_broken_index_is_the_logs_business(db):
    run("logpp-index", db)
    with serving(db) as broken:
        db.unlink()
        assert db.name not in broken.json("q=*:*", "anonymous", 500)["error"]["msg"]
        assert db.name in broken.process.stderr.readline()


def test_it_does_not_start_on_a_mistake(site, sample_db, db, tmp_path):
    assert "No such file" in error("logpp-serve", db)
    assert "already in use" in error("logpp-serve", sample_db, "--port", site.url.split(":")[-1])
    (tmp_path / "site.toml").write_text('serve.token_keys = ["site.toml"]')
    assert "not a PEM" in error("logpp-serve", sample_db, "--config", tmp_path / "site.toml")
