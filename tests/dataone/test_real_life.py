"""Nodes that withhold rows, fail, expire credentials and start again."""

from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
from dataone.mock import MAY, MemberNode, Object, cells, failure, format_list, tag
from dataone.pki import Authority
from dataone.sample import READER, lines
from dataone.sites import access_config, documents, found, records, serving
from mmdb_writer import MMDBWriter
from netaddr import IPSet
from support import error, piped, run, shared

from logpp_filters.dataone import Connection, Metadata, open_index, refresh
from logpp_filters.dataone.remote.protocol import listed_nodes
from logpp_filters.dataone.times import DAY, now

EMPTY = (200, tag("log", "", total=0))
_HIDDEN = cells(entryId=1, ipAddress="<NotAuthorized>", dateLogged="2024-05-02T00:00:00Z")
REDACTED = (200, tag("log", f"<logEntry>{_HIDDEN}</logEntry>", total=1))


def night(node, db, options="", **how):
    harvest = f"logpp-harvest --node {node.url} --index {db} {options}"
    enrich = f"logpp-enrich --metadata {node.url} --index {db}"
    return piped(f"{harvest} | {enrich} | logpp-index {db}", **how).stderr.decode()


def marks(db):
    with open_index(db) as index:
        return index.marks()


def pages(node):
    return [params for _, params in node.calls("log") if params["count"] != "1"]


@pytest.mark.parametrize("page_size", [10, 100, 1000])
@pytest.mark.parametrize("gone", [[11], [0, *range(100, 250), 299], range(300)], ids=len)
def test_withheld_rows_are_told_of_and_passed(node, gone, page_size):
    done = run(
        "logpp-harvest", "--node", node.fill(300).withhold(gone).url, "--page-size", page_size
    )
    assert sorted(event["id"] for event in records(done)) == node.ids()
    assert f"withheld {len(gone)} row".encode() in done.stderr


def test_withheld_rows_at_one_crowded_instant(node):
    for _ in range(60):
        node.add(0)
    done = run("logpp-harvest", "--node", node.withhold([5, 6]).url, "--page-size", 25)
    assert sorted(event["id"] for event in records(done)) == node.ids()


def test_a_flaky_page_is_not_taken_for_withheld_rows(node):
    calls = count()
    node.fill(9).fault = lambda _, p: (
        p.get("count") == "1000" and next(calls) < 2 and (200, tag("log", "", total=9))
    )
    done = run("logpp-harvest", "--node", node.url)
    assert (len(records(done)), done.stderr) == (9, b"")


def test_a_day_with_withheld_rows_is_read_again_only_once(node, db):
    night(node.fill(30).withhold([3]), db, "--to 2024-05-02")
    night(node, db, "--to 2024-05-03")
    node.asked.clear()
    night(node, db, "--to 2024-05-04")
    assert not pages(node)
    node.add(50)
    night(node, db, "--to 2024-05-05")
    assert found(db) == 30


def test_an_old_day_with_withheld_rows_is_not_read_every_night(node, db):
    night(node.fill(30).withhold([3]), db)
    night(node, db)
    node.asked.clear()
    night(node, db)
    assert not pages(node)
    assert len(node.calls("log")) < 40


def test_a_day_lost_to_an_empty_log_is_read_again(node, db):
    night(node.fill(100), db, "--to 2024-05-02")
    node.fill(100, start=86_400).fault = lambda _, p: (
        p.get("fromDate", "") >= "2024-05-02" and EMPTY
    )
    for day in (3, 4):
        night(node, db, f"--to 2024-05-0{day}")
    assert found(db) == 100
    node.fault = None
    assert "read 2024-05-02 again, for 100 events" in night(node, db, "--to 2024-05-05")
    assert sorted(event["id"] for event in documents(db)) == node.ids()
    node.asked.clear()
    night(node, db, "--to 2024-05-06")
    assert not pages(node)


def test_a_failure_within_a_long_harvest_moves_no_mark(node, db):
    for day in range(0, 300, 10):
        node.fill(6, start=day * 86_400)
    node.fault = lambda _, p: "2024-06" < p.get("fromDate", "") < p["toDate"] < "2025-06" and EMPTY
    assert "run the harvest again" in night(node, db, "--page-size 5", status=1)
    node.fault = None
    night(node, db)
    assert found(db) == 180


def test_an_old_late_event_is_found_and_judged_among_its_neighbours(node, db):
    for moment in (86_390, 86_500):
        node.add(moment)
    night(node, db)
    node.add(86_410)
    night(node, db)
    assert [event["isRepeatVisit"] for event in documents(db)] == [False, False, True]
    assert len(node.calls("log")) < 200


@pytest.mark.parametrize("how", ["expired", "revoked"])
def test_a_credential_that_fails_moves_no_mark(node, db, authority, how):
    node.fill(20).token = authority.token(READER)
    night(node, db, env={"DATAONE_TOKEN": node.token})
    changes = f"logpp-enrich --changes --metadata {node.url} --index {db} | logpp-index {db}"
    piped(changes, env={"DATAONE_TOKEN": node.token})
    before = marks(db)
    node.change("pid.0", readers=(READER,))
    bad = authority.token(READER, exp=1) if how == "expired" else "revoked"
    done = piped(changes, env={"DATAONE_TOKEN": bad}, status=1)
    assert (b"expired at 1970" if how == "expired" else b"NotAuthorized") in done.stderr
    assert marks(db) == before
    assert found(db, "q=*:*", "--as", "public") == (20 if how == "expired" else 16)
    piped(changes, env={"DATAONE_TOKEN": node.token})
    assert (found(db, "q=*:*", "--as", "public"), found(db, "q=*:*", "--as", READER)) == (16, 20)


@pytest.mark.parametrize(
    "untrusted",
    [failure("NotAuthorized", 401), REDACTED, EMPTY],
    ids=["Metacat", "GMN", "GMN with only private objects"],
)
def test_a_job_that_has_lost_its_token_stops(node, db, tmp_path, untrusted):
    config = tmp_path / "site.toml"
    config.write_text(f'index = "events.db"\nnodes."{node.id}".url = "{node.url}"')
    node.fill(10).token = "s3cret"
    node.change("pid.0", readers=(READER,))
    run("logpp-dataone", config, "--to", "2024-05-02", env={"DATAONE_TOKEN": node.token})
    before = marks(db), documents(db)
    node.fill(10, start=86_400).fault = lambda path, _: "log" in path and untrusted
    misnamed = {"LOGPP_TOKEN": node.token, "DATACITE_TOKEN": node.token}
    assert "DATAONE_TOKEN" in error("logpp-harvest", "--node", node.url, env=misnamed)
    for options in ([], ["--only", "changes"]):
        assert b"DATAONE_TOKEN" in run("logpp-dataone", config, *options, status=1).stderr
    assert (marks(db), documents(db)) == before


def test_a_log_that_is_hidden_from_new_credentials_is_no_quiet_night(node, db):
    night(node.fill(3), db)
    node.fault = lambda path, _: "log" in path and EMPTY
    options = ["--node", node.url, "--index", db]
    assert "hidden" in error("logpp-harvest", *options, env={"DATAONE_TOKEN": "revoked"})


def test_a_server_that_cannot_show_its_trust_has_all_its_objects_listed(network, db):
    enrich = f"logpp-enrich --metadata {network.url} --index {db}"
    piped(f"logpp-harvest --cn {network.url} | {enrich} | logpp-index {db}")
    network.token = "trusted"
    for node in network.members:
        node.change("pid.0", readers=())
    piped(f"{enrich} --changes | logpp-index {db}", env={"DATAONE_TOKEN": "revoked"})
    assert found(db, "q=*:*", "--as", "public") == 40


def test_credentials_near_and_past_their_end(node, tmp_path):
    authority, options = Authority(tmp_path), ["--node", node.fill(3).url]
    authority.days, soon = 5, datetime.now(UTC) + timedelta(hours=18)
    (tmp_path / "token").write_text(authority.token(READER, exp=soon))
    proofs = ["--cert", authority.issue("soon.pem", READER), "--token-file", tmp_path / "token"]
    done = run("logpp-harvest", *options, *proofs)
    assert done.stderr.count(b"expires at") == done.stderr.count(b"\n") == 2
    authority.days = -1
    message = error("logpp-harvest", *options, "--cert", authority.issue("old.pem", READER))
    assert "old.pem expired at" in message


def test_a_reinstalled_node_keeps_both_lives(node, db, tmp_path, authority):
    night(node.fill(30), db, "--to 2024-05-02")
    old, node.log = node.log, []
    for _ in range(2):
        night(node.fill(20, start=86_400) if not node.log else node, db, "--from 2024-05-01")
        assert found(db) == 50
    other = tmp_path / "other.db"
    night(node, other)
    with serving(db, "--config", access_config(tmp_path, authority)) as peer:
        env = {"DATAONE_TOKEN": authority.token("CN=admin,DC=example,DC=org")}
        piped(f"logpp-harvest --peer {peer.url} | logpp-index {other}", env=env)
    assert len({event["id"] for event in documents(other)}) == found(other) == 50
    node.log += old
    assert len(records(run("logpp-harvest", "--node", node.url))) == 50


def test_a_coordinating_nodes_own_log(network, tmp_path, db):
    network.log = MemberNode().fill(7).log
    assert {e["nodeId"] for e in records(run("logpp-harvest", "--node", network.url))} == {
        "urn:node:CN"
    }
    (tmp_path / "site.toml").write_text(f'index = "events.db"\ncn.url = "{network.url}"')
    assert b"harvested\t57\n" in run("logpp-dataone", tmp_path / "site.toml").stdout
    assert found(db, r"q=nodeId:urn\:node\:CN formatType:DATA") == 7
    network.fault = lambda path, _: "log" in path and failure("NotAuthorized", 401)
    assert b"skipped this Coordinating" in run("logpp-harvest", "--cn", network.url).stderr


def test_the_round_robin_name_is_no_node_of_its_own(node):
    listed = shared("real/dataone/node_list_2_0.xml").read_text()
    node.fault = lambda *_: (200, listed)
    names = [one.id for one in listed_nodes(node.url, Connection()) if "urn:node:CN" in one.id]
    assert sorted(names) == [f"urn:node:CN{place}1" for place in ("ORC", "UCSB", "UNM")]


def cities(path, name):
    writer = MMDBWriter(database_type="City")
    writer.insert_network(IPSet(["192.0.2.0/24"]), {"city": {"names": {"en": name}}})
    writer.to_db_file(str(path))
    return path


def test_new_lists_and_places_reach_stored_events(node, db, tmp_path):
    node.fill(10).add(99, agent="", address="198.51.100.1")
    config = tmp_path / "site.toml"
    config.write_text(
        f'index = "events.db"\ngeoip = "db"\nrobots = ["robots"]\n'
        f'nodes."{node.id}".url = "{node.url}"'
    )
    (tmp_path / "robots").write_text("ourbot\n")
    cities(tmp_path / "db", "Old")
    run("logpp-dataone", config)
    assert found(db, "q=inFullRobotList:false") == 11
    (tmp_path / "robots").write_text("ourbot\n192.0.2.0/32 # a crawler\n")
    cities(tmp_path / "db", "New")
    assert run("logpp-dataone", config, "--redo", "robots").stdout == b"updated\t5\n"
    assert found(db, "q=inPartialRobotList:true inFullRobotList:true city:Old") == 5
    node.change("pid.1", size=1)
    run("logpp-dataone", config)
    assert found(db, "q=city:New") == found(db, "q=size:1") == 2
    piped(f"logpp-enrich --redo places --geoip db --index {db} | logpp-index {db}", tmp_path)
    assert (found(db, "q=city:New"), found(db, "q=inPartialRobotList:true")) == (10, 5)


def test_an_unknown_pid_is_asked_for_at_growing_intervals(node, db, monkeypatch):
    node.fill(1).objects.clear()
    night(node, db)
    asked, began = [], now()
    with open_index(db, "write") as index:
        for day in range(70):
            time = began + day * DAY + 1000
            monkeypatch.setattr("logpp_filters.dataone.enriching.refreshing.now", lambda t=time: t)
            if day == 40:
                node.objects["pid.0"] = Object(modified=MAY)
            node.asked.clear()
            index.write(refresh(index, Metadata(node.url, Connection())))
            asked += [day] * len(node.calls("meta/"))
    assert asked == [0, 1, 2, 4, 8, 16, 32, 64]
    assert found(db, "q=*:*", "--as", "public") == 1


def test_an_events_name_is_found_as_a_node_spells_it(node, db):
    node.add(0, event="updateSystemMetadata")
    run("logpp-index", db, stdin=lines(records(run("logpp-harvest", "--node", node.url))))
    assert found(db, "q=event:updateSystemMetadata event:updateSys*") == 1


@pytest.mark.parametrize("blip", [range(2, 999), range(9, 12), range(12, 15), range(16, 999)])
def test_a_database_that_fails_midway_loses_nothing(node, db, blip):
    for day in range(0, 300, 10):
        node.fill(6, start=day * 86_400)
    calls = count()
    node.fault = lambda path, _: "log" in path and next(calls) in blip and EMPTY
    assert "run the harvest again" in night(node, db, "--page-size 5", status=1)
    node.fault = None
    night(node, db)
    assert found(db) == 180


def test_a_late_read_before_midnight_makes_a_repeat_after_it(node, db):
    node.add(86_405)
    night(node, db, "--to 2024-05-04")
    node.add(86_395)
    assert "out of order" not in night(node, db, "--to 2024-05-05")
    assert [event["isRepeatVisit"] for event in documents(db)] == [True, False]


def test_two_events_with_one_id_and_time_are_told_of(node):
    node.add(0)
    node.log.append((MAY, node.log[0][1].replace("pid.0", "pid.1")))
    assert b"the same id and time" in run("logpp-harvest", "--node", node.url).stderr


def test_changes_heard_of_late_and_formats_given_late(node, db, tmp_path):
    config, text = tmp_path / "site.toml", f'nodes."{node.id}".url = "{node.fill(20).url}"'
    config.write_text(f'index = "events.db"\n{text}')
    run("logpp-dataone", config)
    for pid, days in (("pid.0", 3), ("pid.1", 30)):
        node.objects[pid] = Object(readers=(), modified=datetime.now(UTC) - timedelta(days))
    run("logpp-dataone", config)
    assert found(db, "q=*:*", "--as", "public") == 16
    run("logpp-dataone", config, "--verify-from", "2024-06-01")
    assert found(db, "q=*:*", "--as", "public") == 12
    (tmp_path / "formats.xml").write_text(format_list())
    config.write_text(f'index = "events.db"\nformats = "formats.xml"\n{text}')
    run("logpp-dataone", config)
    assert found(db, "q=formatType:DATA") == 20
