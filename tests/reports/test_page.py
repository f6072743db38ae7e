import html
import re
import shutil
from datetime import date

import pytest
from reports.analyses import MARKUP, busy_analysis, days_from, write_analysis
from support import error, run

from logpp_filters.reports.page.rendering import report

JANUARY = date(2024, 1, 1)


def page_of(directory, *args, **options):
    return run("logpp-report", directory, *args, **options).stdout.decode()


def words(markup):
    text = re.sub(r"<[^>]*>", " ", markup.partition("</style>")[2] or markup)
    return " ".join(html.unescape(text).split())


def month_of(page, month):
    return words(re.search(rf'id="m{month}".*?>(.*?)</details>', page, re.S)[1])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Ten a day in January and twelve in February; no March, and two days of April."""
    codes = {("N", day): 10 for day in days_from("2024-01-01", 60) + days_from("2024-04-01", 2)}
    codes |= {("S", day): 2 for day in days_from("2024-02-01", 29)}
    domains = {("b.org", JANUARY): 3, ("-a.org", JANUARY): 3, ("c.org", date(2024, 2, 9)): 9}
    dois = {(f"10.1/{n:02}", JANUARY): 5 + n // 2 for n in range(12)}
    return write_analysis(tmp_path_factory.mktemp("small"), codes, domains, dois)


def test_the_figures(small):
    page = page_of(small)
    for figures in (
        "1 January – 2 April 2024",
        "Attempts in all 678",
        "February 2024 348",
        "so they count all attempts",
        "Days with data 62 31 days missing",
        "No data for 1–31 March 2024.",
        "No referrer N 620 91.4% Web page, https S 58 8.6%",
        "c.org 9 1.3% of all peak 9 a day",
        "No data for 1 month February 2024",
    ):
        assert figures in words(page)
    assert month_of(page, "2024-04").startswith("April 2024 20 2 of 30 days")
    january = month_of(page, "2024-01")
    assert "Attempts -a.org 3 b.org 3 DOI Attempts 10.1/10 10 10.1/11 10 10.1/08 9" in january
    assert january.endswith("10.1/03 6")


def test_a_missing_day_has_no_column_and_is_hatched(small):
    page = page_of(small)
    columns = re.findall(r"M(\d+)\.1 1000V(\d+)", re.search(r'"day" d="(.*?)"', page)[1])
    heights = {int(x): 1000 - int(y) for x, y in columns}
    assert list(heights) == [*range(60), 91, 92]
    assert (heights[0], heights[31]) == (667, 800)  # The axis ends at 15.
    assert '<rect x="64.52%" width="33.33%" height="100%"/>' in page


def test_the_page_depends_only_on_the_files(small, tmp_path):
    copy = shutil.copytree(small, tmp_path / "elsewhere")
    for file in copy.iterdir():
        file.write_bytes(file.read_text().replace("\n", "\r\n").encode("utf-16"))
    env = {"TZ": "Asia/Tokyo", "LC_ALL": "C", "PYTHONHASHSEED": "5", "LOGPP_PURE": "1"}
    assert page_of(copy, env=env) == page_of(small) == b"".join(report(small)).decode()


def test_names_stay_text(tmp_path):
    names = {(name, JANUARY): 5 for name in (MARKUP, "10.1/\u202eabc", "10.1/" + "x" * 5000)}
    domains = {(f"{name}.org", day): count for (name, day), count in names.items()}
    directory = write_analysis(tmp_path, {("<b>", JANUARY): 15}, domains, names)
    page = page_of(directory, "--title", "<script>")
    assert not re.search(r"<script|<img|<!--", page)
    assert words(page).count(MARKUP) == 3
    assert "10.1/\\u202eabc" in page
    assert f">10.1/{'x' * 94}…<" in page


@pytest.mark.parametrize("step", [1, 2], ids=["every day", "every other day"])
def test_ten_years_of_the_worst_names_are_under_2_mb(step, tmp_path):
    days = days_from("2015-01-01", 3653)[::step]
    directory = busy_analysis(tmp_path, days, lambda number: f"10.1/{number}" + "&" * 500)
    page = page_of(directory)
    assert page.count('class="month"') == 120
    assert len(page.encode()) < 2_000_000


def test_averages_leave_out_the_missing_days(tmp_path):
    counts = {("N", day): 40 for day in days_from("2023-01-01", 730)[::2]}
    page = words(page_of(write_analysis(tmp_path, counts, counts)))
    assert "peak 40 a day" in page
    assert "; and 358 more gaps." in page


def test_a_wrong_clock_does_not_squeeze_the_chart(tmp_path):
    days = [date(1, 1, 1), *days_from("2024-01-01", 80), date(9999, 12, 31)]
    codes = {("N", day): 1 if day.year == 2024 else 9 for day in days}
    page = page_of(write_analysis(tmp_path, codes))
    assert 'viewBox="0 0 102 1000"' in page
    assert page.count("(drawn shorter)") == 2


@pytest.mark.parametrize("length", [1, 20, 400])
def test_stray_dates_are_named_and_counted_but_not_drawn(length, tmp_path):
    usual = {("N", day): 100 for day in days_from("2024-01-01", length)}
    strays = {("N", date(1970, 1, 1)): 1, ("N", date(2099, 5, 6)): 2}
    clean = page_of(write_analysis(tmp_path / "a", usual, usual))
    page = page_of(write_analysis(tmp_path / "b", usual | strays, usual | strays))
    for part in ("<svg.*?</svg>", "<title>.*?</title>", 'id="(?:latest|days)".*?</div>'):
        assert re.findall(part, page, re.S) == re.findall(part, clean, re.S)
    assert "Not drawn: 3 attempts dated 1 January 1970; 6 May 2099." in words(page)
    assert f'id="total">{100 * length + 3:,}<' in page
    assert 'id="m2099-05"' in page


@pytest.mark.parametrize("length", [1, 2, 9, 71, 201, 800])
def test_any_span_has_a_time_axis_with_its_year(length, tmp_path):
    codes = {("N", day): 1 for day in days_from("2023-12-20", length)}
    axis = re.search(r'class="ticks".*?</div>', page_of(write_analysis(tmp_path, codes)), re.S)[0]
    labels = re.findall(r'%">(.*?)<', axis)
    assert 1 <= len(labels) <= 9
    assert re.search(r"202[34]$", labels[0])


def test_empty_tables(tmp_path):
    assert "No events have been counted yet." in page_of(write_analysis(tmp_path, {}))
    (tmp_path / "day-code.csv").write_text("")
    assert "No events have been counted yet." in page_of(tmp_path)
    (tmp_path / "day-code.csv").write_text("Date,N\n2024-01-01,1\n")
    assert "None was named. DOI Attempts None reached five" in words(page_of(tmp_path))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date;N\n", ":1: expected Date and names between commas"),
        ("Date,N\n1/2/2024,5\n", ":2: expected YYYY-MM-DD and 1 count"),
        ("Date,N\n2024-02-30,5\n", ":2: expected YYYY-MM-DD"),
        ("Date,N,S\n\n2024-01-01,5\n", ":3: expected YYYY-MM-DD and 2 counts"),
        ("Date,N\n2024-01-01,1.5\n", ":2: expected YYYY-MM-DD"),
        ("Date,N\n2024-01-01,1\n2024-01-01,1\n", ":3: a second row for 2024-01-01"),
        ("Date,N,N\n2024-01-01,1,2\n", ":1: a name heads two columns"),
        ("Date" + "".join(f",c{n}" for n in range(99)), ": more than 16 referrer codes"),
    ],
)
def test_a_damaged_table_is_named(text, message, tmp_path):
    (tmp_path / "day-code.csv").write_text(text)
    assert f"day-code.csv{message}" in error("logpp-report", tmp_path)


def test_the_wrong_directory(small, tmp_path):
    assert "logpp analyze BASE" in error("logpp-report", tmp_path)
    shutil.copytree(small, tmp_path / "analyzed", ignore=shutil.ignore_patterns("month-doi*"))
    assert f"give {tmp_path}/analyzed" in error("logpp-report", tmp_path)
    assert "month-doi.csv-chunks: No such file" in error("logpp-report", tmp_path / "analyzed")
