"""Counting by week and by year."""

import random
from collections import Counter
from datetime import date, timedelta

import pytest
from support import run

pytestmark = pytest.mark.usefixtures("either_path")

STARTS = {
    "day": lambda day: day,
    "week": lambda day: date.fromisocalendar(*day.isocalendar()[:2], 1),
    "month": lambda day: day.replace(day=1),
    "year": lambda day: date(day.year, 1, 1),
}
# Leap days, the turns of years and centuries, the calendar's ends, and days from anywhere.
DAYS = [
    *(date(year, 12, 20) + timedelta(n) for year in (1899, 1999, 2023, 2099) for n in range(450)),
    *(day for n in range(9) for day in (date.min + timedelta(n), date.max - timedelta(n))),
    *map(date.fromordinal, random.Random(1).sample(range(1, date.max.toordinal()), 500)),
]
EVENTS = "".join(f"{day}\t10.1/a\tN\tu\t\tu\n" for day in DAYS).encode()


def expected(per):
    counts = sorted(Counter(map(STARTS[per], DAYS)).items())
    return "".join(f"u\t{start}\t{count}\n" for start, count in counts).encode()


@pytest.mark.parametrize("per", ["week", "year"])
def test_a_period_is_written_as_its_first_day(per):
    assert run("logpp-count", "--per", per, stdin=EVENTS).stdout == expected(per)
    done = run("logpp-count", "--sum", "--per", per, stdin=expected("day"))
    assert (done.stdout, done.stderr) == (expected(per), b"")


@pytest.mark.parametrize("periods", ["year month week day", "week month year", "year week"])
def test_in_one_pass_no_month_or_year_is_made_of_weeks(periods, tmp_path):
    options = [word for per in periods.split() for word in ("--per", per, "--to", per)]
    run("logpp-count", *options, stdin=EVENTS, cwd=tmp_path)
    for per in periods.split():
        assert (tmp_path / per).read_bytes() == expected(per)


def test_months_add_up_to_years():
    done = run("logpp-count", "--sum", "--per=year", stdin=expected("month"))
    assert (done.stdout, done.stderr) == (expected("year"), b"")


def test_monthly_chunks_are_not_counted_by_week():
    chunks = run("logpp-chunk", stdin=expected("month")).stdout
    done = run("logpp-count", "--sum", "--per=week", stdin=chunks, status=1)
    assert (done.stdout, b"seem to be by month" in done.stderr) == (b"", True)


@pytest.mark.parametrize(
    ("days", "note"),
    [
        ("2024-12-23 2024-12-30 2025-01-06", "2024-12-23 to 2025-01-06; a mark is a week"),
        ("2022-01-01 2023-01-01 2024-01-01", "2022 to 2024; a mark is a year"),
    ],
)
def test_weeks_and_years_are_drawn_without_gaps(days, note):
    text = "".join(f"a\t{day}\t1\n" for day in days.split()).encode()
    lines = run("logpp-table", "--always-pretty", stdin=text).stdout.decode().splitlines()
    assert lines[1].endswith(" ███")
    assert lines[2:] == [note]


@pytest.mark.parametrize(
    ("counts", "per", "cause"),
    [
        ("week count|2025-03-31 7", "month", "are by week, and the week of 2025-03-31"),
        ("2024-12-23 1|2024-12-30 7", "year", "seem to be by week, and the week of 2024-12-30"),
        ("month count|2025-03-01 7", "week", "are by month"),
        ("2025-03-01 7|2025-04-01 7", "week", "seem to be by month"),
        ("2024-01-01 7|2025-01-01 7", "month", "seem to be by year"),
        ("year count|2025-01-01 7", "month", "are by year"),
    ],
)
def test_a_period_is_not_counted_in_a_part_of_it(counts, per, cause):
    text = f"{counts}|".replace(" ", "\t").replace("|", "\n").encode()
    done = run("logpp-count", "--sum", "--per", per, stdin=text, status=1)
    assert (done.stdout, cause in done.stderr.decode()) == (b"", True)


@pytest.mark.parametrize("header", [b"day\tcount\n2025-03-31\t0\n", b"week\tcount\n", b""])
def test_mondays_add_up_where_that_is_right(header):
    text = header + b"2025-03-03\t1\n2025-03-10\t2\n"
    done = run("logpp-count", "--sum", "--per=month", stdin=text)
    assert (done.stdout, done.stderr) == (b"2025-03-01\t3\n", b"")


@pytest.mark.parametrize("command", [("logpp-count", "--sum", "--by=code"), ("logpp-chunk",)])
def test_joined_counts_must_have_one_header(command):
    joined = "domain code day count\na S 2025-03-01 1\ncode domain day count\nb S 2025-03-01 1\n"
    done = run(*command, stdin=joined.replace(" ", "\t").encode(), status=1)
    assert b"different columns cannot be joined" in done.stderr
