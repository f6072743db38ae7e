"""Holding every answer of a base against what the filters make of its lines."""

import re

from support import run

PREFIX_OPTIONS = ["", "--dois", "--top 3", "--failed", "--failed --top 2 --prefix 10.5555,(none)"]


def assert_answers(base, lines):
    fields = "date,doi,prefix,domain,fulldomain,client,status"
    parsed = run("logpp-parse", "--header", "--fields", fields, stdin=b"".join(lines)).stdout
    header, *events = parsed.splitlines(keepends=True)
    for options in PREFIX_OPTIONS:
        stored = run("logpp-prefixes", "--base", base, *options.split())
        assert stored.stdout == run("logpp-prefixes", *options.split(), stdin=parsed).stdout, (
            options
        )

    def keys(by):
        column = fields.split(",").index(by)
        return {event.split(b"\t")[column] for event in events}

    def counts(chosen, by, per="month", only=None):
        text = header + b"".join(chosen)
        rows = run("logpp-count", "--header", "--by", by, "--per", per, stdin=text).stdout
        rows = rows.splitlines(keepends=True)
        return b"".join(row for row in rows if only is None or row.split(b"\t")[0] in only)

    def lookup(asked, *options):
        done = run("logpp-lookup", base, "-", *options, stdin=b"\n".join(asked))
        assert done.stderr == b""
        return done.stdout

    hosts, prefixes = (
        keys("fulldomain") - keys("domain"),
        {p for p in keys("prefix") if p[:3] == b"10."},
    )
    failures = [event for event in events if not event.endswith(b"\t1\n")]
    for chosen, how in ((events, []), (failures, ["--failed"])):
        every = counts(chosen, "doi")
        assert run("logpp-lookup", base, "--all", *how).stdout == every
        assert lookup(keys("doi"), *how) == every
        assert (
            lookup([*prefixes, *[b"(none)"] * (keys("prefix") != prefixes)], "--under", *how)
            == every
        )
        assert lookup(prefixes, *how) == counts(chosen, "prefix", only=prefixes)
        assert lookup(keys("domain"), *how) == counts(chosen, "domain")
        assert lookup(keys("domain"), "--per=day", *how) == counts(chosen, "domain", "day")
        assert lookup(keys("domain"), "--under", *how) == counts(chosen, "fulldomain")
        for by in ("domain", "client"):
            split, options = counts(chosen, f"doi,{by}"), ("--by", by, *how)
            assert run("logpp-lookup", base, "--all", *options).stdout == split
            assert lookup(keys("doi"), *options) == split
            assert (
                lookup([*prefixes, b"(none)"][: len(keys("prefix"))], "--under", *options) == split
            )
            assert lookup(prefixes, *options) == counts(chosen, f"prefix,{by}", only=prefixes)
        for by, options in (("prefix", []), ("prefix,client", ["--by=client"])):
            assert lookup(prefixes, "--per=day", *options, *how) == counts(
                chosen, by, "day", prefixes
            )
        assert lookup(hosts, *how) == counts(chosen, "fulldomain", only=hosts)
    if any(not event.endswith((b"\tunknown\t1\n", b"\tunknown\t100\n")) for event in events):
        resolved = [
            event for event in events if re.search(rb"\t(browser|tool|unknown)\t1\n", event)
        ]
        assert lookup(keys("doi"), "--resolutions") == counts(resolved, "doi")
        assert lookup(prefixes, "--resolutions") == counts(resolved, "prefix", only=prefixes)
