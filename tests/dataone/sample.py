"""Made-up enriched events, the callers who ask about them, and each kind of query."""

import json
import random
from datetime import timedelta

from dataone.mock import BROWSER, MAY

ADMIN, NODE_A = "CN=admin,DC=example,DC=org", "CN=urn:node:A,DC=dataone,DC=org"
READER, OWNER = "CN=reader,DC=example,DC=org", "CN=owner,DC=example,DC=org"
CALLERS = {"administrator": ADMIN, "node": NODE_A, "authenticated": READER, "anonymous": None}
AWKWARD = 'it\'s "x" \\ ${a} {!b} [c*?] %_ <é&> \U0001f30d;--'
PLACES = [
    {"country": "United States", "city": "Santa Barbara", "location": "34.42, -119.7"},
    {"country": "United States", "city": "Goleta", "location": "34.4358, -119.8276"},
    {"country": "Sweden", "city": "Linköping", "location": "58.4167, 15.6167"},
    {},
]


def _object(pid, holder, *readers, **facts):
    everyone = sorted({holder, *readers})
    rights = {"rightsHolder": holder, "readPermission": everyone, "isPublic": "public" in readers}
    return {"pid": pid, "formatId": "text/csv", "formatType": "DATA", **rights, **facts}


OBJECTS = [
    _object("doi:10.5063/F1/a", OWNER, "public", size=100, seriesId="series.1"),
    _object("doi:10.5063/F1/b", READER, "public", size=2500, formatType="METADATA"),
    _object(AWKWARD, OWNER, "public", size=0),
    _object("shared.1", OWNER, READER, size=7_000_000_000),
    _object("members.1", OWNER, "authenticatedUser", size=42),
    _object("secret.1", OWNER, size=999, formatId="secret/format"),
    {"pid": "unknown.1", "isPublic": False},
]


def _events():
    chance = random.Random(6)
    for number in range(600):
        node, agent = chance.choice("AB"), chance.choice([BROWSER, "curl/8.0", "Googlebot/2.1"])
        time = MAY + timedelta(hours=number * 4, milliseconds=chance.choice([0, 250]))
        event = {
            "id": f"urn:node:{node}.{number}",
            "entryId": str(number),
            "nodeId": f"urn:node:{node}",
            "event": chance.choice(["read", "read", "read", "create", "update"]),
            "dateLogged": time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "dateUpdated": "2024-09-01T00:00:00.000Z",
            "ipAddress": f"{'192.0.2' if node == 'A' else '198.51.100'}.{chance.randrange(4)}",
            "userAgent": agent,
            "subject": chance.choice(["public", "public", READER, OWNER]),
            **chance.choice(OBJECTS),
            **chance.choice(PLACES),
        }
        if event["event"] == "read":
            event["inFullRobotList"] = agent != BROWSER
            event["inPartialRobotList"] = "bot" in agent
            event["isRepeatVisit"] = chance.random() < 0.2
        yield event


EVENTS = list(_events())


def lines(events):
    return "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events).encode()


def may_count(caller, event):
    """The first column of the access table, written without the product's code."""
    readers = set(event.get("readPermission", ()))
    if caller == "administrator" or event["isPublic"]:
        return True
    if caller == "anonymous":
        return False
    own = caller == "node" and event["nodeId"] == "urn:node:A"
    return own or bool(readers & {CALLERS[caller], "authenticatedUser"})


def _escaped(text):
    return "".join(c if c.isalnum() else f"\\{c}" for c in text)


_PHRASE = AWKWARD.replace("\\", "\\\\").replace('"', '\\"')
_JUNE = "2024-06-01T00:00:00"

# Each query, and which events it must find.
FILTERS = {
    "*:*": lambda e: True,
    "event:read": lambda e: e["event"] == "read",
    "event:READ": lambda e: e["event"] == "read",
    'nodeId:"urn:node:A"': lambda e: e["nodeId"] == "urn:node:A",
    r"nodeId:urn\:node\:B": lambda e: e["nodeId"] == "urn:node:B",
    r"pid:doi\:10.5063*": lambda e: e["pid"].startswith("doi:10.5063"),
    r"pid:doi\:10.5063\/F1\/?": lambda e: e["pid"].startswith("doi:10.5063"),
    "pid:*.1": lambda e: e["pid"].endswith(".1"),
    "userAgent:*bot*": lambda e: "bot" in e["userAgent"],
    "city:Link?ping": lambda e: e.get("city") == "Linköping",
    f'pid:"{_PHRASE}"': lambda e: e["pid"] == AWKWARD,
    f"pid:{_escaped(AWKWARD[:-2])}*": lambda e: e["pid"] == AWKWARD,
    "event:read AND formatType:DATA": lambda e: (
        (e["event"], e.get("formatType")) == ("read", "DATA")
    ),
    "event:read city:Goleta": lambda e: (e["event"], e.get("city")) == ("read", "Goleta"),
    "event:create OR city:Goleta": lambda e: e["event"] == "create" or e.get("city") == "Goleta",
    "event:read NOT country:Sweden": lambda e: (
        e["event"] == "read" and e.get("country") != "Sweden"
    ),
    "-event:read": lambda e: e["event"] != "read",
    "NOT inFullRobotList:true": lambda e: not e.get("inFullRobotList"),
    "isRepeatVisit:false": lambda e: e.get("isRepeatVisit") is False,
    "event:(create OR update)": lambda e: e["event"] != "read",
    "(event:create OR event:update) AND -city:*": lambda e: (
        e["event"] != "read" and "city" not in e
    ),
    "country:*": lambda e: "country" in e,
    "-formatId:[* TO *]": lambda e: "formatId" not in e,
    "size:0": lambda e: e.get("size") == 0,
    "size:[100 TO 2500]": lambda e: 100 <= e.get("size", -1) <= 2500,
    "size:{100 TO *]": lambda e: e.get("size", -1) > 100,
    "size:[-5 TO 0]": lambda e: e.get("size") == 0,
    "event:[create TO read}": lambda e: e["event"] == "create",
    f"dateLogged:[{_JUNE}Z TO *]": lambda e: e["dateLogged"] >= _JUNE,
    f"dateLogged:[{_JUNE}.000Z TO {_JUNE}Z+1MONTH}}": lambda e: "-06-" in e["dateLogged"],
    "dateLogged:[* TO 2024-05-31T24:59:59Z]": lambda e: e["dateLogged"] < "2024-06-01T01",
    "dateLogged:[NOW-1MONTH TO NOW]": lambda e: False,
    "dateLogged:[NOW-500YEARS/DAY TO NOW-1MONTH]": lambda e: True,
    "{!geofilt sfield=location pt=34.4329,-119.837 d=10}": lambda e: e.get("city") == "Goleta",
    "{!geofilt sfield=location pt=34.4329,-119.837 d=20}": lambda e: (
        e.get("country") == "United States"
    ),
}

MONTHS = (
    "facet.range=dateLogged&facet.range.start=2024-04-01T00:00:00Z"
    "&facet.range.end=2024-08-15T00:00:00Z&facet.range.gap=%2B1MONTH"
)
SHAPES = [
    "q=event:read&fq=formatType:DATA&fq=-country:Sweden&rows=5&start=3&sort=dateLogged desc",
    "q=*:*&rows=40&sort=size desc,id asc&fl=id,size,dateLogged",
    "q=*:*&rows=600&sort=city asc,id desc&fl=id,c*",
    "q=read&df=event&rows=0",
    "q=event:create event:update&q.op=OR&rows=0",
    "q=event:read&rows=0&facet=true&facet.field=nodeId&facet.field=pid&facet.field=isRepeatVisit",
    "q=city:Goleta&rows=0&facet=true&facet.field=city&facet.field=formatId",
    "q=city:Goleta&rows=0&facet=true&facet.field=city&facet.mincount=1",
    "q=*:*&rows=0&facet=true&facet.field=pid&facet.limit=2&facet.offset=1",
    "q=*:*&rows=0&facet=true&facet.field=pid&facet.limit=-1&facet.mincount=80",
    "q=*:*&rows=0&facet=true&facet.field=pid&facet.prefix=doi&facet.sort=index",
    "q=*:*&rows=0&facet=true&facet.field=country&facet.missing=true",
    "q=*:*&rows=0&facet=true&facet.field=size&facet.field=entryId&f.entryId.facet.limit=3",
    "q=*:*&rows=0&facet=true&facet.field=ipAddress&facet.field=readPermission",
    "q=*:*&rows=0&facet=true&facet.query=event:read&facet.query=size:[0 TO 100]",
    f"q=event:read&rows=0&facet=true&{MONTHS}",
    f"q=event:read&rows=0&facet=true&{MONTHS}&facet.mincount=1&facet.range.hardend=true",
    "q=*:*&rows=0&facet=true&facet.range=size&facet.range.start=0&facet.range.end=3000"
    "&facet.range.gap=1000",
    "q=event:read&rows=0&stats=true&stats.field=size",
    "q=event:none&rows=0&stats=true&stats.field=size",
    "q=*:*&rows=0&stats=true&stats.field=size&stats.facet=nodeId&stats.facet=country",
    "q=*:*&rows=0&stats=true&stats.field=dateLogged&stats.field=pid",
    "q=*:*&rows=0&facet=true&facet.pivot=nodeId,event&facet.pivot=country,isRepeatVisit,size",
    "q=*:*&rows=0&facet=true&facet.pivot=pid,city&facet.limit=2&facet.pivot.mincount=20",
    f'q=rightsHolder:"{OWNER}"&fq=subject:"{READER}"&rows=0',
]
