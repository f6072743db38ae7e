"""Each cell of the access table, and each way round it, through logpp-serve."""

import pytest
from dataone.sample import ADMIN, CALLERS, EVENTS, NODE_A, OWNER, READER, may_count
from dataone.sites import access_config, found, pairs
from support import run

SENSITIVE = ["ipAddress", "subject", "rightsHolder", "readPermission"]
OF_A = [event for event in EVENTS if event["nodeId"] == "urn:node:A"]
OUTSIDERS = ["authenticated", "anonymous"]
FILTERING = [
    "q={}:x",
    "fq={}:*",
    "fq=-{}:x",
    "fq={}:[a TO b]",
    "q=event:read OR (pid:x AND {}:x*)",
    "q=%2Bevent:read {}:x&q.op=OR",
    "facet.query={}:x",
    "facet=false&facet.query={}:x",
    "df={}&q=x",
    "df={}&facet.query=x",
]
REVEALING = ["facet.field={}", "fl={}", "sort={} asc", "stats.field={}"]
REVEALING += ["stats.field=size&stats.facet={}", "stats.field=size&f.size.stats.facet={}"]
LOCAL = [
    "q={{!term f={}}}x",
    "fq={{!lucene df={}}}x",
    "fq=event:read AND {{!prefix f={}}}1",
    'q=_query_:"{}:x"',
    "q={{!lucene v=$x}}&x={}:x",
    "fq={{!geofilt sfield={} pt=0,0 d=1}}",
    "facet.field={{!key=pid}}{}",
    "facet.query={{!frange l=0}}{}",
    "stats.field={{!func}}{}",
    "sort=field({}) asc",
    "fl=pid:{}",
    "q=${{f}}:x&f={}",
]


def count(site, query, caller):
    return site.json(f"{query}&rows=0", caller)["response"]["numFound"]


@pytest.mark.parametrize("caller", CALLERS)
def test_what_counts_cover(site, caller):
    events = [event for event in EVENTS if may_count(caller, event)]
    query = (
        "facet.field=pid&facet.query=size:*&stats.field=size&stats.facet=pid"
        "&facet.range=size&facet.range.start=0&facet.range.end=1000&facet.range.gap=1000"
    )
    answer = site.json(query, caller)
    facets, stats = answer["facet_counts"], answer["stats"]["stats_fields"]["size"]
    sizes, pids = [e["size"] for e in events if "size" in e], [e["pid"] for e in events]
    assert answer["response"]["numFound"] == len(events)
    assert pairs(facets["facet_fields"]["pid"]) == {pid: pids.count(pid) for pid in pids}
    assert facets["facet_queries"] == {"size:*": len(sizes)}
    assert facets["facet_ranges"]["size"]["counts"] == ["0", sum(size < 1000 for size in sizes)]
    assert (stats["sum"], stats["facets"]["pid"].keys()) == (sum(sizes), set(pids))


def test_the_four_callers_count_different_events():
    assert len({sum(may_count(caller, event) for event in EVENTS) for caller in CALLERS}) == 4


@pytest.mark.parametrize("caller", OUTSIDERS)
def test_nothing_of_a_private_object_shows(site, caller):
    assert count(site, "q=pid:secret.1 OR isPublic:false&fq=pid:secret*", caller) == 0
    empty_buckets = site.get("q=event:none&facet.field=pid&facet.field=formatId", caller)
    assert "doi:10.5063" in empty_buckets.text and "secret" not in empty_buckets.text


@pytest.mark.parametrize(
    ("caller", "shown"),
    [("administrator", EVENTS), ("node", OF_A), ("authenticated", []), ("anonymous", [])],
)
def test_which_documents_show(site, caller, shown):
    answer = site.json("q=*:*&rows=1000&fl=*", caller)
    documents = [(it["id"], it["ipAddress"], it["subject"]) for it in answer["response"]["docs"]]
    assert documents == [(it["id"], it["ipAddress"], it["subject"]) for it in shown]
    assert ("warnings" in answer["responseHeader"]) == (caller != "administrator")


@pytest.mark.parametrize("field", SENSITIVE)
@pytest.mark.parametrize("caller", OUTSIDERS)
def test_sensitive_fields_are_refused_by_name(site, caller, field):
    may_filter = (caller, field) == ("authenticated", "rightsHolder")
    for template in REVEALING + FILTERING * (not may_filter):
        # A list can be neither sorted nor summed, whoever asks.
        invalid = field == "readPermission" and template.startswith(("sort", "stats"))
        refusal = site.json(template.format(field), caller, 400 if invalid else 401)["error"]
        assert refusal["name"] == ("InvalidRequest" if invalid else "NotAuthorized")
        assert field in refusal["msg"]


@pytest.mark.parametrize("caller", CALLERS)
def test_local_parameters_and_functions_reach_no_field(site, caller):
    for template in LOCAL:
        refusal = site.json(template.format("ipAddress"), caller, 400)["error"]
        assert refusal["name"] == "InvalidRequest"


def test_an_authenticated_caller_filters_on_rights_holders_and_its_own_subject(site):
    visible = [event for event in EVENTS if may_count("authenticated", event)]
    for field, value in [("rightsHolder", OWNER), ("subject", READER)]:
        expected = sum(event[field] == value for event in visible)
        assert count(site, f'fq={field}:"{value}"', "authenticated") == expected > 0
        assert count(site, f'df={field}&q="{value}"', "authenticated") == expected
    for others in (f'"{OWNER}"', f'("{READER}" OR "{OWNER}")', "CN*", "public"):
        site.json(f"fq=subject:{others}", "authenticated", 401)


@pytest.mark.parametrize(("caller", "events"), [("administrator", EVENTS), ("node", OF_A)])
def test_whose_sensitive_fields_are_open(site, caller, events):
    for field in SENSITIVE:
        facets = site.json(f"facet.field={field}", caller)["facet_counts"]["facet_fields"]
        values = [event[field] for event in events if field in event]
        values = [v for value in values for v in (value if type(value) is list else [value])]
        assert pairs(facets[field]) == {value: values.count(value) for value in values}
    stats = site.json("stats.field=ipAddress", caller)["stats"]["stats_fields"]["ipAddress"]
    assert stats["max"] == max(event["ipAddress"] for event in events)


def test_a_node_learns_nothing_of_another_nodes_addresses_and_is_told_so(site):
    for query in ("fq=ipAddress:198*", "df=ipAddress&q=198*", "fq=-ipAddress:192*"):
        answer = site.json(query, "node")
        assert answer["response"]["numFound"] == 0
        assert (
            "limits this answer to events of urn:node:A" in answer["responseHeader"]["warnings"][0]
        )
    facets = site.json("facet.query=ipAddress:198*", "node")["facet_counts"]
    assert facets["facet_queries"] == {"ipAddress:198*": 0}
    assert "198.51" not in site.get("sort=ipAddress desc&fl=ipAddress", "node").text


def test_as_names_the_same_callers(sample_db, authority, tmp_path):
    config = access_config(tmp_path, authority)
    for caller, subject in CALLERS.items():
        options = ["--config", config, "--as", subject or "public"]
        assert found(sample_db, "q=*:*", *options) == sum(may_count(caller, e) for e in EVENTS)
    assert found(sample_db) == len(EVENTS)
    assert (
        found(sample_db, "q=*:*", "--as", ADMIN) == found(sample_db, "q=*:*", "--as", NODE_A) < 600
    )
    assert b"withheld" in run("logpp-query", "--as", "public", sample_db, "rows=1").stderr


def test_a_group_lends_its_rights(sample_db, tmp_path):
    (tmp_path / "site.toml").write_text(f'groups."{OWNER}" = ["{READER}"]')
    options = ["--config", tmp_path / "site.toml", "--as", READER]
    assert found(sample_db, "q=pid:secret.1", *options) == found(sample_db, "q=pid:secret.1") > 0
