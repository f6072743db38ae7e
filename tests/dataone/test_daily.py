"""The daily job, its configuration, and recovery from peers."""

import subprocess

import pytest
from dataone.mock import MemberNode
from dataone.sample import ADMIN, EVENTS, READER, lines
from dataone.sites import access_config, documents, found, records, serving
from support import BIN, error, run, shell


def configured(directory, text):
    directory.mkdir(exist_ok=True)
    path = directory / "site.toml"
    path.write_text(f'index = "events.db"\ncredentials.retries = 0\n{text}')
    return path


def daily(config, *options, **how):
    """Return the numbers of records recovered, harvested and updated."""
    output = run("logpp-dataone", config, *options, **how).stdout
    return [int(line.split()[1]) for line in output.splitlines()]


def marks(config):
    return run("logpp-dataone", config, "--marks").stdout.decode().splitlines()


def test_it_harvests_enriches_and_applies_changes(network, tmp_path, db):
    config = configured(tmp_path, f'cn.url = "{network.url}"')
    assert daily(config) == [0, 50, 0]
    assert found(db, "q=formatType:DATA inFullRobotList:false", "--as", "public") == 50
    for node in network.members:
        node.change("pid.0", readers=())
    assert daily(config) == [0, 0, 10]
    assert found(db, "q=*:*", "--as", "public") == 40
    assert found(db, "q=*:*", "--as", "CN=urn:node:B") == 44
    assert daily(config) == [0, 0, 0]


def test_nodes_are_on_or_off_with_their_own_credentials(network, start, tmp_path, db):
    apart = start(MemberNode(id="urn:node:C", token="own").fill(5))
    (tmp_path / "token").write_text("own\n")
    text = f"""
        cn.url = "{network.url}"
        nodes."urn:node:A".enabled = false
        nodes."urn:node:C" = {{ url = "{apart.url}", token_file = "token" }}
    """
    config = configured(tmp_path, text)
    assert daily(config, "--to", "2024-06-01") == [0, 25, 0]
    assert found(db, "q=formatType:DATA", "--as", "public") == 25
    assert not network.members[0].asked
    june = "on\t2024-06-01T00:00:00.000Z"
    assert marks(config) == ["urn:node:A\toff\t-", f"urn:node:B\t{june}", f"urn:node:C\t{june}"]


def test_only_chosen_nodes_of_a_coordinating_node(network, tmp_path):
    text = f'[cn]\nurl = "{network.url}"\nall_nodes = false\n[nodes."urn:node:B"]\n[nodes.typo]'
    done = run("logpp-dataone", configured(tmp_path, text), status=1)
    assert b"harvested\t20\n" in done.stdout
    assert b"does not list typo" in done.stderr


def test_failing_servers_do_not_stop_the_rest(network, start, tmp_path):
    peer = start(MemberNode(fault=lambda *_: (503, "")))
    config = configured(tmp_path, f'cn.url = "{network.url}"\n[[peers]]\nurl = "{peer.url}"')
    network.members[0].fault = lambda *_: "cut"
    assert daily(config, status=1) == [0, 20, 0]
    network.members[0].fault = None
    assert daily(config, status=1) == [0, 30, 0]


def test_a_node_under_another_name_is_refused(node, tmp_path):
    config = configured(tmp_path, f'nodes."urn:node:a".url = "{node.fill(3).url}"')
    assert "calls itself urn:node:A" in error("logpp-dataone", config)


def test_a_mark_is_reset(network, tmp_path, db):
    config = configured(tmp_path, f'cn.url = "{network.url}"')
    daily(config)
    run("logpp-dataone", config, "--reset", "urn:node:A", "--from", "2024-05-01T00:00:35Z")
    run("logpp-dataone", config, "--reset", "urn:node:B")
    assert marks(config) == ["urn:node:A\ton\t2024-05-01T00:00:35.000Z"]
    assert (daily(config), found(db)) == ([0, 35, 0], 50)
    assert "no such node" in error("logpp-dataone", config, "--reset", "urn:node:Z")


def test_one_run_at_a_time_and_a_crash_leaves_no_lock(node, tmp_path):
    config = configured(tmp_path, f'nodes."{node.id}".url = "{node.fill(3).url}"')
    node.fault = lambda *_: "stall"
    with subprocess.Popen([BIN / "logpp-dataone", config], stdout=subprocess.DEVNULL) as first:
        try:
            assert node.stalled.wait(120)
            assert "another run is at work" in error("logpp-dataone", config)
            assert "another run is at work" in error("logpp-dataone", config, "--reset", node.id)
            assert marks(config) == ["urn:node:A\ton\t-"]
        finally:
            first.kill()
    node.fault = None
    assert daily(config) == [0, 3, 0]


@pytest.mark.slow
def test_two_sites_end_up_identical(network, tmp_path, authority):
    access, node = access_config(tmp_path, authority), network.members[0]
    token = {"DATAONE_TOKEN": authority.token(ADMIN)}
    one, two = tmp_path / "one", tmp_path / "two"
    alone = f'cn.url = "{network.url}"\n'
    daily(configured(one, alone), "--to", "2024-05-02")
    run(
        "logpp-index",
        one / "events.db",
        stdin=lines(
            EVENTS[n % 600] | {"id": None, "nodeId": "urn:node:Z", "entryId": f"{n}"}
            for n in range(2100)
        ),
    )
    alone += 'nodes."urn:node:Z" = { url = "http://127.0.0.1/", enabled = false }\n'
    with serving(one / "events.db", "--config", access) as first:
        new_site = configured(two, f'{alone}[[peers]]\nurl = "{first.url}"')
        assert daily(new_site, "--to", "2024-05-02", env=token) == [2150, 0, 0]
        # The first site now misses a day, with new events and a change of policy.
        node.fill(6, start=86_400)
        for member in network.members:
            member.change("pid.1", readers=())
        assert daily(new_site, "--to", "2024-05-03", env=token) == [0, 6, 11]
        with serving(two / "events.db", "--config", access) as second:
            old_site = configured(one, f'{alone}[[peers]]\nurl = "{second.url}"')
            node.asked.clear()
            assert daily(old_site, "--to", "2024-05-03", env=token) == [2156, 0, 0]
            assert {params["count"] for _, params in node.asked} == {"1"}  # Only totals.
            assert documents(one / "events.db") == documents(two / "events.db")
            assert found(one / "events.db", "q=pid:pid.1", "--as", "public") == 0
            # Changes do not echo between them for ever.
            assert daily(new_site, "--to", "2024-05-03", env=token) == [16, 0, 0]
            assert daily(old_site, "--to", "2024-05-03", env=token) == [0, 0, 0]


def test_a_peer_does_not_pass_on_a_mark_with_a_gap(network, db, tmp_path, authority):
    whole, partial = network.members
    for options in (f"--node {whole.url}", f"--node {partial.url} --from 2024-05-01T00:00:30"):
        shell(f"logpp-harvest {options} --index {db} | logpp-index {db}")
    with serving(db, "--config", access_config(tmp_path, authority)) as peer:
        options = ["--peer", peer.url, "--index", tmp_path / "new.db"]
        feed = records(
            run("logpp-harvest", *options, env={"DATAONE_TOKEN": authority.token(ADMIN)})
        )
    assert [line["name"] for line in feed if line.get("mark") == "node"] == [whole.id]
    assert [line["name"] for line in feed if line.get("mark") == "subjects"] == [
        whole.id,
        partial.id,
    ]


def test_only_an_administrator_replicates(site, authority):
    token = {"DATAONE_TOKEN": authority.token(READER)}
    assert "NotAuthorized" in error("logpp-harvest", "--peer", site.url, env=token)


@pytest.mark.parametrize(
    ("own", "sent"),
    [("", "Bearer dataone"), ('token_file = "token"', "Bearer own"), ('cert = "me.pem"', None)],
)
def test_a_node_gets_its_own_credentials_or_else_dataones_token(
    node, tmp_path, authority, own, sent
):
    (tmp_path / "token").write_text("own")
    authority.issue(tmp_path / "me.pem", ADMIN)
    config = configured(tmp_path, f'[nodes."{node.id}"]\nurl = "{node.fill(3).url}"\n{own}')
    daily(config, env={"DATACITE_TOKEN": "hub", "DATAONE_TOKEN": "dataone"})
    assert node.authorizations == {sent}


def test_a_newer_peer_is_refused(node):
    node.fault = lambda *_: (200, '{"version": 2}')
    assert "upgrade logpp" in error("logpp-harvest", "--peer", node.url)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_configuration_as_windows_saves_it(tmp_path, encoding):
    text = 'index = "é.db"\n\n[nodes."urn:node:É"]\nenabled = false'
    (tmp_path / "site.toml").write_text(text, encoding, newline="\r\n")
    assert marks(tmp_path / "site.toml") == ["urn:node:É\toff\t-"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "nothing to harvest"),
        ("version = 2", "upgrade logpp"),
        ("jobs = ", "not TOML"),
        ("jobs = 0", "jobs must be a whole number from 1 to 64"),
        ("robots = " + "[" * 5000, "nested too deeply"),
        ("Administrators = []", "Administrators is not a setting; did you mean administrators?"),
        ('administrators = "CN=a"', "must be a list"),
        ('administrators = ["public"]', "must name someone"),
        ('nodes.a.enabled = "no"', "nodes.a.enabled must be true or false"),
        ("nodes.a.enable = false", "did you mean enabled?"),
        ("[[nodes]]", "nodes must be a table"),
        ("[nodes.a]", "nodes.a.url is missing"),
        ("[cn]\n[nodes.a]", "nodes.a.url is missing"),
        ("[[peers]]", "peers[1].url is missing"),
        ('[peers]\nurl = "x"', "[[peers]]"),
        ('cn.url = "cn"', "not a base URL"),
        ('cn.url = "https://me:s3cret@127.0.0.1"', "password in a URL"),
        ('cn.token = "s3cret"', "name that as token_file"),
        ('serve.trusted_proxies = ["localhost"]', "must be addresses or networks"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_in_the_configuration_is_named(tmp_path, db, text, cause):
    message = error("logpp-dataone", configured(tmp_path, text))
    assert "site.toml: " in message and cause in message
    assert "s3cret" not in message
    assert not db.exists()


def test_a_table_that_matches_no_node_gets_a_warning(network, tmp_path, db):
    text = f"""
        cn.url = "{network.url}"
        nodes."urn:node:A".enabled = false
        nodes."urn:nod:B" = {{ enabled = false, subjects = ["CN=b"] }}
    """
    config = configured(tmp_path, text)
    for command in (["logpp-dataone", config], ["logpp-query", "--config", config, db, "rows=0"]):
        (warning,) = run(*command).stderr.decode().splitlines()
        assert '[nodes."urn:nod:B"] matches no node' in warning
        assert warning.endswith("did you mean urn:node:B?")
    # A node that the Coordinating Node has stopped listing is still known from the index.
    config.write_text(config.read_text().replace("urn:nod:", "urn:node:"))
    network.members.pop()
    assert run("logpp-dataone", config).stderr == b""


def test_the_server_takes_its_index_from_the_configuration(sample_db, tmp_path):
    config = tmp_path / "site.toml"
    config.write_text(f'index = "{sample_db}"')
    with serving(f"--config={config}") as site:
        assert site.json("rows=0", "anonymous")["response"]["numFound"] == sum(
            event["isPublic"] for event in EVENTS
        )
    config.write_text("")
    assert "index is missing" in error("logpp-serve", "--config", config)
    assert "give an INDEX" in error("logpp-serve", status=2)
