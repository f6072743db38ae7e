"""The examples in docs/dataone.md that need servers."""

import re
import shutil
import subprocess
import sys
from functools import partial

import pages
import pytest
import requests
from dataone.mock import MemberNode
from dataone.sample import ADMIN, CALLERS, EVENTS, lines, may_count
from dataone.sites import SELECT, access_config, documents, found, serving
from mmdb_writer import MMDBWriter
from servers import free_port, installed, running
from support import BIN, ROOT, run, shell

from logpp_filters.dataone import open_index, search

blocks = partial(pages.blocks, "docs/dataone.md")


@pytest.mark.slow
def test_the_shell_examples_and_the_configuration(network, start, site, authority, tmp_path, db):
    apart = start(MemberNode(id="urn:node:C").fill(5))
    urls = {"cn.example.org/cn": network, "mn.example.org/mn": apart, "logs.example.org": site}
    config = re.sub('https://([^"]*)', lambda url: urls[url[1]].url, *blocks("toml"))
    (tmp_path / "site.toml").write_text(config)
    (tmp_path / "peer.token").write_text(authority.token(ADMIN))
    shutil.copy(authority.issue("client.pem", ADMIN), tmp_path)
    shutil.copy(authority.pem, tmp_path / "token-signer.pem")
    MMDBWriter().to_db_file(str(tmp_path / "City.mmdb"))
    env, output = {"MN": network.members[0].url, "SITE": site.url}, b""
    for block in blocks("sh"):
        if block.startswith("logpp-serve"):
            option, file = block.split()[1:-2]
            with serving(f"{option}={tmp_path / file}", authority=authority) as own:
                assert own.json("rows=0")["response"]["numFound"] == found(db)
                claimed = {"X-SSL-Client-S-DN": ADMIN, "X-SSL-Client-Verify": "SUCCESS"}
                own.json("rows=0", "anonymous", 401, **claimed)
        else:
            output += shell(block, tmp_path, env=env).stdout
    assert b'"nodeId":["urn:node:A",30]' in output
    # The peer's events change A's totals, so A's 30 are read again beside C's 5.
    assert b"recovered\t600\nharvested\t35\n" in output
    assert b"urn:node:A\ton\t2024-05-01T00:00:00.000Z\nurn:node:B\toff\t-\n" in output
    assert b"\n2024-05-01," in output
    assert len(documents(tmp_path / "copy.db")) == len(EVENTS)


@pytest.mark.slow
def test_the_examples_in_the_help(network, site, authority, tmp_path, db):
    first = network.members[0]
    (tmp_path / "site.toml").write_text(
        f'index = "events.db"\nnodes."{first.id}".url = "{first.url}"'
    )
    (tmp_path / "token").write_text(authority.token(ADMIN))
    authority.issue(tmp_path / "me.pem", ADMIN)
    MMDBWriter().to_db_file(str(tmp_path / "City.mmdb"))
    env = {"MN": first.url, "CN": network.url, "SITE": site.url}
    for name in ("harvest", "enrich", "index"):
        shell(pages.help_examples(f"logpp-{name}"), tmp_path, env=env)
    assert found(db) >= len(EVENTS) and (tmp_path / "conf/schema.xml").exists()
    assert b"\n2024-05-01," in shell(pages.help_examples("logpp-query"), tmp_path).stdout
    own = {"30 2 * * * ": "", "/srv/dataone/": "", "urn:node:EXAMPLE": first.id}
    assert b"urn:node:A\ton\t" in shell(pages.help_examples("logpp-dataone", own), tmp_path).stdout
    port = free_port()
    own = {"8080": port, " &\n": f" --port {port} & trap 'kill $!' EXIT\n"}
    own["curl"] = "curl --retry 60 --retry-delay 1 --retry-connrefused"
    assert b'"numFound":' in shell(pages.help_examples("logpp-serve", own), tmp_path).stdout


def test_the_cron_lines_work_with_crons_path(node, tmp_path, db):
    config = tmp_path / "site.toml"
    config.write_text(f'index = "events.db"\nnodes."{node.id}".url = "{node.fill(3).url}"')
    for line, public in zip(blocks("crontab")[0].splitlines(), (3, 2), strict=True):
        command = line.split(maxsplit=5)[5].replace("/opt/logpp/bin", f"'{BIN}'")
        shell(command.replace("/srv/dataone", f"'{tmp_path}'"), env={"PATH": "/usr/bin:/bin"})
        assert found(db, "q=*:*", "--as", "public") == public
        node.change("pid.0", readers=())


def test_the_table_of_queries(sample_db):
    queries = re.findall(r"(?m)\| `(q=.*)` \|$", (ROOT / "docs/dataone.md").read_text())
    assert len(queries) == 5
    with open_index(sample_db) as index:
        for answer in (search(index, query) for query in queries):
            assert answer["response"]["numFound"] and "warnings" not in answer["responseHeader"]


def test_the_python_example(tmp_path):
    (tmp_path / "reads.jsonl").write_bytes(lines(EVENTS))
    public_reads = sum(event["isPublic"] and event["event"] == "read" for event in EVENTS)
    assert int(run(sys.executable, "-c", *blocks("python"), cwd=tmp_path).stdout) == public_reads


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_systemd_units(tmp_path):
    for unit in blocks("ini"):
        (tmp_path / unit.split()[1]).write_text(unit.replace("/opt/logpp/bin", str(BIN)))
    verify = ["systemd-analyze", "verify", *map(str, tmp_path.iterdir())]
    done = subprocess.run(verify, capture_output=True, text=True)
    assert (len(verify), done.returncode) == (4, 0), done.stderr
    assert "logpp-dataone" not in done.stderr


@pytest.mark.servers
def test_nginx_passes_on_a_certificates_subject(sample_db, authority, tmp_path, db):
    shutil.copy(authority.issue("server.pem", "CN=server"), tmp_path)
    shutil.copy(authority.pem, tmp_path / "client-authorities.pem")
    config = access_config(tmp_path, authority, 'trusted_proxies = ["127.0.0.1"]')
    port = free_port()
    url = f"https://127.0.0.1:{port}"

    def count(**sent):
        reply = requests.get(f"{url}{SELECT}?wt=json", verify=authority.pem, timeout=60, **sent)
        return reply.json()["response"]["numFound"]

    with serving(sample_db, "--config", config) as behind:
        (server,) = blocks("nginx")
        server = server.replace("http://192.0.2.20:8080", behind.url).replace(
            "443", f"127.0.0.1:{port}", 1
        )
        assert behind.url in server
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        scratch = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (tmp_path / "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; events {}"
            f"http {{ access_log off; {scratch} {server} }}"
        )
        nginx = [installed("nginx/usr/sbin/nginx"), "-e", "stderr", "-p", tmp_path]
        with running([*nginx, "-c", "nginx.conf"], tmp_path / "log", count):
            for caller, subject in CALLERS.items():
                cert = subject and str(authority.issue(f"{caller}.pem", subject))
                assert count(cert=cert) == sum(may_count(caller, event) for event in EVENTS)
            claimed = {"X-SSL-Client-S-DN": ADMIN, "X-SSL-Client-Verify": "SUCCESS"}
            assert count(headers=claimed) == count()
            proof = f"--cert {authority.directory}/administrator.pem --ca {authority.pem}"
            shell(f"logpp-harvest --peer {url} {proof} | logpp-index {db}")
    assert documents(db) == documents(sample_db)


def test_erasing_one_person(tmp_path):
    if not (shutil.which("jq") and shutil.which("sqlite3")):
        pytest.skip("jq or sqlite3 is not installed")
    person = {"ipAddress": "203.0.113.77", "subject": "CN=Ann Reader", "userAgent": "annsagent"}
    run("logpp-index", db := tmp_path / "events.db", stdin=lines([EVENTS[0] | person, *EVENTS[1:]]))
    assert all(value.encode() in db.read_bytes() for value in person.values())
    shell(pages.example("docs/privacy.md", "VACUUM"), tmp_path)
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert [value for value in person.values() if value.encode() in stored] == []
    assert found(db) == len(EVENTS)
