"""Sets of events that differ only in what a caller who may only count must not learn."""

import random
from collections import defaultdict
from contextlib import contextmanager
from urllib.parse import urlencode

from dataone.sample import EVENTS, READER, lines, may_count
from dataone.sites import access_config, serving
from support import run

from logpp_filters.dataone.records import FIELDS

# The rule, written without the product's code.
EITHER = {"event", "country"}
TOWN = {"region", "city", "location", *(f"geohash_{n}" for n in range(1, 10))}
USAGE = {"dateLogged", "nodeId", "pid", "seriesId", "formatId", "formatType", "size", "isPublic"}
USAGE |= {"versionCompliance", "inFullRobotList", "inPartialRobotList", "isRepeatVisit"}
OWN = {"subject", "rightsHolder"}  # For filters, by a caller who is signed in.

SECRET, SECRET_TIME = "SECRET", ":37:41"
RARE = [EVENTS[n] | {"event": "delete"} for n in range(12)]


def world(seed):
    """The same objects, days, kinds and countries for each seed. All else is drawn anew."""
    chance, groups = random.Random(seed), defaultdict(list)

    def secret():
        return f"{chance.choice('az')}{SECRET}{chance.randrange(10**9)}"

    def time(day):
        return f"{day}T{chance.randrange(24):02}{SECRET_TIME}Z"

    for event in [*EVENTS[:300], *RARE]:
        new = {field: value for field, value in event.items() if field not in {"id", *TOWN}}
        new |= {field: secret() for field in ("entryId", "ipAddress", "userAgent")}
        new["subject"] = READER if event["subject"] == READER else secret()
        new["dateLogged"] = time(event["dateLogged"][:10])
        new["dateAggregated"], new["dateUpdated"] = time("2024-09-01"), time("2024-09-02")
        new["readPermission"] = [*event.get("readPermission", ()), secret()]
        new["rightsHolder"] = f"a{SECRET}" if event.get("rightsHolder") == READER else f"z{SECRET}"
        is_counted = may_count("authenticated", event)
        if not is_counted:
            new |= {field: secret() for field in ("pid", "seriesId", "formatId", "country")}
        groups[is_counted, new["isPublic"], new["event"], new.get("country")].append(new)
    for group in groups.values():
        chance.shuffle(group)
        for number, event in enumerate(group):
            town = f"{'az'[number % 2]}{number % 3}" if len(group) >= 5 else secret()
            event |= dict.fromkeys(TOWN, town)
            event["location"] = f"{number % 2 if len(group) >= 5 else chance.randrange(2)}, 0"
            yield event


@contextmanager
def served(seed, index, directory, authority):
    run("logpp-index", index, stdin=lines(world(seed)))
    config = access_config(directory, authority)
    with serving(index, "--config", config, authority=authority) as site:
        site.index = index
        yield site


def _test(chance, field):
    """Return a test on the field that some events pass."""
    if field == "subject":
        return f'subject:"{READER}"'
    day = "2024-09-0" if field in ("dateAggregated", "dateUpdated") else "2024-05-0"
    one, other = (f"{day}{n}T{chance.randrange(24):02}:00:00Z" for n in (1, chance.choice("129")))
    tests = {
        "date": [f"[{one} TO {other}]", f"{{{one} TO {other}}}", f"[* TO {other}]"],
        "boolean": ["true", "false"],
        "long": ["100", "[1 TO 5000]"],
        "location": ["*"],
    }.get(FIELDS[field], ["[* TO m]", "a*", "*e*", "*1"])
    return f"{chance.choice(['', '-'])}{field}:{chance.choice(tests)}"


def _request(chance, fields):
    """Return parameters for a count that depends on all the fields, and the fields it groups by."""
    *rest, last = fields
    single = [f for f in fields if FIELDS[f] not in ("location", "strings")]
    summed = [f for f in single if FIELDS[f] != "boolean"]
    choices = [
        ([("q", " OR ".join(f"({_test(chance, field)})" for field in fields))], fields, []),
        ([("facet.query", " ".join(_test(chance, field) for field in fields))], fields, []),
    ]
    if last != "location":
        options = chance.choice([("facet.missing", "true"), ("facet.sort", "index")])
        choices.append(([("facet.field", last), options], [last], [last]))
    if FIELDS[last] == "string":
        choices.append(([("facet.field", last), ("facet.prefix", "a")], [last], [last]))
    if FIELDS[last] == "date":
        span = {"start": "2024-05-01T01:01:01Z", "end": "2024-05-09T24:59:59Z"}
        span["gap"] = chance.choice(["+5HOURS", "+1DAY"])
        options = [(f"facet.range.{name}", value) for name, value in span.items()]
        choices += [([("facet.range", last), *options], [last], [])] * 3
    if single:
        choices.append(([("facet.pivot", ",".join(single))], single, single))
    if summed:
        by = [f for f in single if f != summed[0] and FIELDS[f] != "date"][:1]
        stats = [("stats.field", summed[0]), *(("stats.facet", field) for field in by)]
        choices.append((stats, [summed[0], *by], [summed[0], *by]))
    params, used, grouped = chance.choice(choices)
    for field in (*rest, last):
        if field == "location":
            params.append(("fq", "{!geofilt sfield=location pt=0,0 d=9}"))
        elif field not in used:
            params.append(("fq", _test(chance, field)))
    order = chance.choice(["id desc", "dateLogged asc", "userAgent asc"])
    return [*params, ("sort", order), ("cursorMark", "*")], grouped


def hold_the_rule(one, other):
    """Ask two worlds the same. Just what the rule allows is answered, and alike in both."""
    chance = random.Random(30)
    usage, places = sorted(EITHER | USAGE | OWN), sorted(EITHER | TOWN)
    combinations = [[field] for field in FIELDS]
    combinations += [[field, chance.choice(sorted(TOWN))] for field in usage]
    combinations += [[chance.choice(sorted(USAGE)), field] for field in places]
    combinations += [["dateLogged"], ["pid", "dateLogged"]] * 12
    for among in (list(FIELDS), usage, places):
        combinations += [chance.sample(among, chance.randint(2, 4)) for _ in range(30)]
    for fields in combinations:
        caller = chance.choice(["anonymous", "authenticated"])
        params, grouped = _request(chance, fields)
        open_usage = EITHER | USAGE | (OWN if caller == "authenticated" else set())
        is_allowed = set(fields) <= open_usage or set(fields) <= EITHER | TOWN
        is_allowed = is_allowed and not set(grouped) & {"dateLogged", *OWN}
        query = urlencode(params)
        answers = [site.json(query, caller, 200 if is_allowed else 401) for site in (one, other)]
        for answer in answers:
            answer["responseHeader"].pop("QTime", None)
        assert answers[0] == answers[1], (caller, params)
