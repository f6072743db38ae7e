from collections import Counter
from datetime import timedelta

import pytest
from dataone.mock import BROWSER, MAY, OWNER, Object, format_list
from dataone.sample import READER, lines
from dataone.sites import documents, found, records
from mmdb_writer import MMDBWriter
from netaddr import IPSet
from support import error, piped, run, shared


def event(number, seconds=0, **fields):
    return {
        "entryId": str(number),
        "nodeId": "urn:node:A",
        "pid": "pid.0",
        "event": "read",
        "dateLogged": (MAY + timedelta(seconds=seconds)).isoformat(),
        "ipAddress": "192.0.2.1",
        "userAgent": BROWSER,
        **fields,
    }


def enriched(events, *options, **how):
    return records(run("logpp-enrich", *options, stdin=lines(events), **how))


def test_system_metadata_is_added_and_fetched_once_for_each_pid(network):
    odd = "http://example.org/a b?c=%20&é#"
    network.members[0].objects[odd] = Object(readers=(READER,), size=7)
    events = [event(n, pid=["pid.0", odd, "absent"][n % 3]) for n in range(9000)]
    public, private, unknown, *_ = enriched(events, "--metadata", network.url)
    assert public.items() >= {"formatId": "text/csv", "formatType": "DATA", "size": 100}.items()
    assert (public["isPublic"], public["readPermission"]) == (True, [OWNER, "public"])
    assert (private["isPublic"], private["readPermission"]) == (False, [OWNER, READER])
    assert (unknown["isPublic"], "formatId" in unknown) == (False, False)
    assert list(Counter(path for path, _ in network.calls("meta/")).values()) == [1, 1, 1]


def test_the_index_is_the_cache_between_runs(network, db):
    options = ["--metadata", network.url, "--index", db]
    run("logpp-index", db, stdin=lines(enriched([event(1)], *options)))
    assert enriched([event(2)], *options)[0]["size"] == 100
    assert len(network.calls("meta/")) == 1


def test_a_member_node_needs_a_list_of_formats(node, tmp_path):
    (tmp_path / "formats.xml").write_text(format_list())
    done = run("logpp-enrich", "--metadata", node.fill(1).url, stdin=lines([event(1)]))
    assert b"no formatType" in done.stderr
    options = ["--metadata", node.url, "--formats", tmp_path / "formats.xml"]
    assert enriched([event(1)], *options)[0]["formatType"] == "DATA"


def test_real_metadata_and_formats(node):
    metadata = shared("real/dataone/systemMetadata_v2_0.xml").read_text()
    metadata = metadata.replace("test_format_id", "eml://ecoinformatics.org/eml-2.0.1")
    node.fault = lambda path, _: "meta/" in path and (200, metadata)
    formats = shared("real/dataone/objectFormatListV2.xml")
    (record,) = enriched([event(1)], "--metadata", node.url, "--formats", formats)
    assert f"<size>{record['size']}</size>" in metadata
    assert record["rightsHolder"] in record["readPermission"]
    assert record["formatType"] == "METADATA"


def test_a_failing_server_loses_no_event_and_the_next_check_mends_them(network, db):
    network.fault = lambda path, _: "meta/" in path and (500, "")
    options = f"--metadata {network.url} --index {db} --retries 0"
    piped(f"logpp-harvest --cn {network.url} | logpp-enrich {options} | logpp-index {db}", status=1)
    assert (found(db), found(db, "q=*:*", "--as", "public")) == (50, 0)
    network.fault = None
    piped(f"logpp-enrich --changes {options} | logpp-index {db}")
    assert found(db, "q=*:*", "--as", "public") == 50


@pytest.mark.parametrize("token", ["trusted", ""])
def test_an_object_made_private_leaves_anonymous_counts(node, db, token):
    """To a caller without credentials, the node no longer lists the object at all."""
    options, env = f"--metadata {node.fill(20).url} --index {db}", {"DATAONE_TOKEN": token}
    piped(f"logpp-harvest --node {node.url} | logpp-enrich {options} | logpp-index {db}")
    node.token = "trusted"
    node.change("pid.0", readers=(READER,))
    node.change("pid.1", size=5, format="text/plain")
    piped(f"logpp-enrich --changes {options} | logpp-index {db}", env=env)
    assert found(db, "q=*:*", "--as", "public") == 16
    assert found(db, "q=*:*", "--as", READER) == (20 if token else 16)
    assert (
        documents(db, "q=size:5&fl=pid,formatId")
        == [{"pid": "pid.1", "formatId": "text/plain"}] * 4
    )
    again = run("logpp-enrich", "--changes", *options.split(), env=env)
    assert [line.get("mark") for line in records(again)] == ["metadata"]


def test_a_member_node_speaks_only_for_its_own_events(network, db):
    harvest = f"logpp-harvest --cn {network.url}"
    piped(f"{harvest} | logpp-enrich --metadata {network.url} | logpp-index {db}")
    network.members[0].change("pid.0", readers=())
    changes = f"logpp-enrich --changes --metadata {network.members[0].url} --index {db}"
    piped(f"{changes} | logpp-index {db}")
    assert documents(db, "q=isPublic:false&fl=nodeId") == [{"nodeId": "urn:node:A"}] * 6


def test_places_and_geohashes(tmp_path):
    writer, path = MMDBWriter(database_type="City"), tmp_path / "City.mmdb"
    place = {
        "country": {"names": {"en": "Denmark"}},
        "subdivisions": [{"names": {"en": "North Denmark"}}],
        "city": {"names": {"en": "Råbjerg"}},
        "location": {"latitude": 57.64911, "longitude": 10.40744},
    }
    writer.insert_network(IPSet(["192.0.2.0/24"]), place)
    writer.to_db_file(str(path))
    addresses = ["192.0.2.9", "192.0.2.9, 10.0.0.1", "198.51.100.1", "2001:db8::1", "host", ""]
    events = enriched([event(1, ipAddress=address) for address in addresses], "--geoip", path)
    assert [record.get("city") for record in events] == ["Råbjerg"] * 2 + [None] * 4
    assert (events[0]["country"], events[0]["region"]) == ("Denmark", "North Denmark")
    assert events[0]["location"] == "57.64911, 10.40744"
    assert [events[0][f"geohash_{n}"] for n in range(1, 10)] == [
        "u4pruydqq"[:n] for n in range(1, 10)
    ]


def test_maxminds_own_database():
    database = shared("real/geo/GeoLite2-City-Test.mmdb")
    (record,) = enriched([event(1, ipAddress="81.2.69.142")], "--geoip", database)
    assert (record["city"], record["region"], record["geohash_3"]) == ("London", "England", "gcp")


def test_a_file_that_is_no_database():
    assert "not a MaxMind database" in error("logpp-enrich", "--geoip", __file__)


def test_robot_flags_are_set_on_reads_only():
    agents = [BROWSER, "curl/8.0", "Java/17.0.2", "python-requests/2.32", "Googlebot/2.1"]
    *reads, create = enriched([*(event(1, userAgent=a) for a in agents), event(2, event="create")])
    assert [read["inFullRobotList"] for read in reads] == [False, True, True, True, True]
    assert [read["inPartialRobotList"] for read in reads] == [False, False, False, False, True]
    assert not create.keys() & {"inFullRobotList", "inPartialRobotList", "isRepeatVisit"}


VISITS = [
    (event(1, 0), False),
    (event(2, 0), True),
    (event(3, 10, pid="other"), False),
    (event(4, 10, ipAddress="192.0.2.2"), False),
    (event(5, 29), True),
    (event(6, 30), True),
    (event(7, 30.001), False),
    (event(8, 59), True),
    (event(9, 61), False),
]


@pytest.mark.parametrize("split", [0, 1, 5, 6, 7])
def test_repeat_visits_are_right_across_runs(db, split):
    events, flags = zip(*VISITS, strict=True)
    for part in (events[:split], events[split:], events[4:]):
        flagged = lines(enriched(part, "--index", db))
        run("logpp-index", db, stdin=flagged)
    assert tuple(record["isRepeatVisit"] for record in documents(db)) == flags


def test_events_out_of_order_are_refused():
    done = run("logpp-enrich", stdin=lines([event(1, 100), event(2, 0)]), status=1)
    assert b"urn:node:A.2 is out of order" in done.stderr
