import csv
import io
import random
import re
from collections import Counter, defaultdict

import pytest
from bases import line, put, update, web
from support import error, run, shared

from logpp_filters.reports.prefixes import prefix_dois, prefixes

HEADER = "date\tdoi\tstatus\n"
COLUMNS = "month,prefix,attempted,succeeded,failed,failure_rate,unique_dois\n"


def text_of(events):
    return (HEADER + "".join("\t".join(map(str, event)) + "\n" for event in events)).encode()


def report(events, *args, **options):
    return run("logpp-prefixes", *args, stdin=text_of(events), **options).stdout.decode()


def rows(text):
    return list(csv.reader(io.StringIO(text)))[1:]


def in_may(*pairs):
    return [("2018-05-02", doi, status) for doi, status in pairs]


def test_a_prefix_ends_at_the_first_slash(either_path):
    events = in_may(
        *[("10.14/a", 1), ("10.14/a", 100), ("10.14/b/c", 1), ("10.14469/a", 2), ("10.14.1/a", 1)],
        *[("10.14", 100), ("favicon.ico", 100), ("doi:10.14/a", 100), ("10./a", 100), ("", 2)],
        *[("20.500.1/x", 1), ("10.14469/a", 200)],
    )
    assert report([*events, ("2018-04-30", "10.14/a", 1)]) == COLUMNS + (
        "2018-04,10.14,1,1,0,0.0000,1\n"
        "2018-05,(none),5,0,5,1.0000,5\n"
        "2018-05,10.14,3,2,1,0.3333,2\n"
        "2018-05,10.14.1,1,1,0,0.0000,1\n"
        "2018-05,10.14469,2,0,2,1.0000,1\n"
        "2018-05,20.500.1,1,1,0,0.0000,1\n"
    )


@pytest.fixture(scope="module")
def many_events():
    """Enough for several blocks of counts, with DOIs that have rows on both sides of an edge."""
    rng = random.Random(7)
    starts = ["10.1/", "10.14/", "10.14469/", "10.1.2/", "10.1", "x/", "/", "10.1x/", "10.1/é,"]
    return [
        (
            f"2018-{rng.randint(1, 3):02}-{rng.randint(1, 28):02}",
            f"{rng.choice(starts)}{int(900 ** rng.random()):030}",
            rng.choice([1, 1, 1, 2, 100, 200, 304]),
        )
        for _ in range(25_000)
    ]


def plain_counts(events):
    """(month, prefix) -> DOI -> whether it succeeded -> count."""
    table = defaultdict(lambda: defaultdict(Counter))
    for day, doi, status in events:
        head, slash, _ = doi.partition("/")
        prefix = head if slash and re.fullmatch(r"\d+(\.\d+)*", head) else "(none)"
        table[day[:7], prefix][doi][status == 1 or (doi[0] == "/" and status in (200, 304))] += 1
    return sorted(table.items())


@pytest.mark.parametrize("memory", ["1G", "64K"])
def test_the_summary_is_what_plain_counting_gives(many_events, memory, either_path):
    expected = []
    for (month, prefix), dois in plain_counts(many_events):
        both = sum(dois.values(), Counter())
        figures = (both.total(), both[True], both[False], f"{both[False] / both.total():.4f}")
        expected.append([month, prefix, *map(str, figures), str(len(dois))])
    assert rows(report(many_events, "--max-memory", memory)) == expected


@pytest.mark.parametrize(
    ("args", "outcome", "limit"),
    [
        (["--dois"], None, None),
        (["--top", 3], True, 3),
        (["--failed"], False, None),
        (["--failed", "--top", 2], False, 2),
    ],
)
def test_lists_of_dois(many_events, args, outcome, limit):
    expected = []
    for (month, prefix), dois in plain_counts(many_events):
        listed = sorted(
            (-n[outcome], doi) for doi, n in dois.items() if outcome is None or n[outcome]
        )
        for _, doi in listed[:limit]:
            n = dois[doi]
            expected.append([month, prefix, doi, str(n.total()), str(n[True]), str(n[False])])
    assert rows(report(many_events, *args, "--max-memory", "256K")) == expected


def test_web_requests_fail_as_they_do_in_a_base(tmp_path):
    statuses = (b"101", b"200", b"206", b"301", b"304", b"404", b"500")
    log = b"".join(web(0, 1)[0].replace(b" 200 ", b" %s " % status) for status in statuses)
    log += line("2024-03-01", "/favicon.ico").replace(b" 1 1 ", b" 1 100 ")
    put(tmp_path, "a", log)
    update(tmp_path)
    events = run("logpp-parse", "--header", "--fields=date,doi,status", stdin=log).stdout
    for source in (["-"], ["--base", tmp_path]):
        text = run("logpp-prefixes", *source, stdin=events).stdout.decode()
        assert text == COLUMNS + "2024-03,(none),8,5,3,0.3750,2\n"


def test_chosen_prefixes():
    events = in_may(("10.14/a", 1), ("10.14469/a", 1), ("10.2/a", 1), ("junk", 100))
    chosen = rows(report(events, "--prefix", "10.14/, (none)", "--prefix", "10.2"))
    assert [row[1] for row in chosen] == ["(none)", "10.14", "10.2"]
    assert report(events, "--prefix", "10.9") == COLUMNS


def test_a_doi_never_becomes_a_formula():
    events = in_may(("=1+1", 100), ("@sum(a1)", 100), ('10.1/a,"b";=1', 1))
    dois = [row[2] for row in rows(report(events, "--dois"))]
    assert dois == ["'=1+1", "'@sum(a1)", '10.1/a,"b";=1']


def test_files_with_other_columns_and_spellings(tmp_path):
    (tmp_path / "a").write_text(
        "\nStatus\tDOI\tTime\r\n1\t10.1/a\t2018-05-01T00:00:00.000Z", "utf-16"
    )
    (tmp_path / "b").write_bytes(text_of(in_may(("10.1/a", 2))))
    (tmp_path / "c").touch()
    done = run("logpp-prefixes", "a", "b", "c", cwd=tmp_path)
    assert done.stdout.decode() == COLUMNS + "2018-05,10.1,2,1,1,0.5000,1\n"


@pytest.mark.parametrize("text", ["", HEADER])
def test_no_events(text):
    assert run("logpp-prefixes", stdin=text.encode()).stdout.decode() == COLUMNS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2018-05-01\t10.1/a\t1\n", "use logpp-parse --header --fields date,doi,status"),
        ('::1 HTTP:HDL "2018-05-01 00:00:04.836Z" 1 1 0ms 10.1/a\n', "use logpp-parse --header"),
        ("date,doi,status\n", "between tabs"),
        ("date\tdoi\n", "no column 'status'"),
        ("date\tdoi\tstatus\tdoi\n", "different names"),
        (f"\n{HEADER}2018-05-01\t10.1/a\n", "<stdin>:3: expected 3 columns"),
        (f"{HEADER}2018-02-30\t10.1/a\t1\n", "<stdin>:2: no YYYY-MM-DD"),
        (f"{HEADER}2018-05-01\t10.1/a\tOK\n", "'OK', which is not a number"),
    ],
)
def test_bad_input_is_refused_with_no_output(text, message):
    done = run("logpp-prefixes", stdin=text.encode(), status=1)
    assert message in done.stderr.decode()
    assert (done.stdout, done.stderr.count(b"\n")) == (b"", 1)


@pytest.mark.parametrize(
    "args", [["--prefix", "10.1/a"], ["--prefix", ""], ["--dois", "--failed"], ["--top", "0"]]
)
def test_wrong_usage(args):
    assert "--help" in error("logpp-prefixes", *args, status=2)


def test_as_functions():
    events = in_may(("10.1/a", 1), ("10.1/b", 100))
    assert b"".join(prefixes([text_of(events)])).decode() == report(events)
    assert b"".join(prefix_dois([text_of(events)], failed=True)).endswith(b"10.1/b,1,0,1\n")


def test_the_datacite_log(either_path):
    log = shared("real/resolver/datacite-2018.log")
    events = run("logpp-parse", "--header", "--fields", "date,doi,status", log).stdout
    table = {r[1]: r for r in rows(run("logpp-prefixes", stdin=events).stdout.decode())}
    assert sum(int(row[2]) for row in table.values()) == 558
    assert (table["10.5438"][3], table["10.4233"][4]) == ("305", "191")
