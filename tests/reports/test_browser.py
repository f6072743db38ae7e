"""The page that `logpp run` leaves, in headless Chromium. .ci/servers-browser installs that."""

import csv
import os
import shutil
from collections import defaultdict
from urllib.parse import quote, unquote

import pytest
from reports.analyses import MARKUP
from reports.repositories import SETTINGS, make_repository, true_failures, true_top
from sample_logs import write_logs
from support import run

pytestmark = pytest.mark.servers
REPOSITORY = "repository/analyzed/report.html"
CELLS = "rows => rows.map(row => [...row.children].map(cell => cell.textContent))"


@pytest.fixture(scope="module")
def analyzed(tmp_path_factory):
    base = tmp_path_factory.mktemp("base")
    write_logs(base, 18_000, months=4)
    for log in base.glob("logs/*202402*"):
        log.unlink()
    line = f'::1 HTTP:HDL "2024-04-02 10:00:00.000Z" 1 1 0ms {quote(MARKUP)} "" "" ""\n'
    (base / "logs" / "markup.log").write_text(line * 500)
    run("logpp", "run", base)
    (base / "prefix.html").write_bytes(run("logpp-report", "--prefix=10.1000", base).stdout)
    member = run("logpp-report", "--prefix=10.1000,10.1001", "--year=2024", base)
    (base / "member.html").write_bytes(member.stdout)
    make_repository(base / "repository", SETTINGS)
    options = "--software=dspace --month=2025-01..2025-03 --platform=Example --csv"
    table = run("logpp", "sushi", *options.split(), *base.glob("repository/logs/*")).stdout
    table += table.replace(b"\n2025-", b"\n2024-")
    (base / "usage.html").write_bytes(
        run("logpp-report", "--usage", "-", "--year=2025", stdin=table).stdout
    )
    return base / "analyzed"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    assert chromium, "run .ci/servers-browser, or name a browser in CHROMIUM"
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture
def visit(browser, analyzed):
    """Open the page. Any message, dialog or request but for the page itself fails the test."""
    noise, pages = [], []

    def visit(name="analyzed/report.html", **options):
        url = (analyzed.parent / name).as_uri()
        page = browser.new_page(**options)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, noise.append)
        page.on("request", lambda request: request.url == url or noise.append(request))
        page.goto(url, wait_until="networkidle")
        pages.append(page)
        return page

    yield visit
    for page in pages:
        page.close()
    assert noise == []


def table(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {row.pop("Date"): {name: int(n) for name, n in row.items()} for row in rows}


def top_ten(counts):
    ranked = sorted((-count, name) for name, count in counts.items() if count)
    return [[name, f"{-count:,}"] for count, name in ranked[:10]]


def test_the_figures_equal_the_csvs(visit, analyzed):
    page = visit()
    days, months = table(analyzed / "day-code.csv"), table(analyzed / "month-code.csv")
    totals = [sum(row.values()) for row in days.values()]
    assert page.inner_text("#attempts") == f"{sum(totals):,}"
    resolved = run("logpp-lookup", analyzed.parent, "--all", "--resolutions").stdout.decode()
    dois = defaultdict(dict)
    for doi, month, count in (row.split("\t") for row in resolved.splitlines()):
        dois[month][doi] = int(count)
    total = sum(sum(own.values()) for own in dois.values())
    assert page.inner_text("#total") == f"{total:,}"
    tips = page.locator("#volume .step title").all_text_contents()
    assert sum(int(tip.rpartition(": ")[2].replace(",", "")) for tip in tips) == total
    codes = page.locator("#codes tbody tr").evaluate_all(CELLS)
    assert {label[-1]: count for label, count, _ in codes} == {
        code: f"{sum(row[code] for row in months.values()):,}" for code in "HNS"
    }

    domains = table(analyzed / "month-top-10-filtered-domains.csv")
    assert page.locator(".month").count() == len(months)
    for month in months:
        shown = page.locator(f"#m{month[:7]}")
        assert shown.locator("summary b").text_content() == f"{sum(dois[month].values()):,}"
        for kind, counts in (("domains", domains.get(month, {})), ("dois", dois[month])):
            cells = shown.locator(f".{kind} tbody tr:not(.none)").evaluate_all(CELLS)
            assert [row[:2] for row in cells] == top_ten(counts)
    names = page.locator(".trends h3").all_text_contents()
    assert len(names) == 9
    assert page.locator(".trends b").all_text_contents() == [
        f"{sum(row[name] for row in domains.values()):,}" for name in names
    ]


@pytest.mark.parametrize("media", ["screen", "print"])
def test_a_repositorys_page_shows_the_true_top_items_and_failure_rate(visit, media):
    page = visit(REPOSITORY)
    page.emulate_media(media=media)
    assert page.locator("#top table").is_visible()
    assert page.locator("#top tbody tr").evaluate_all(CELLS) == true_top("item")[:20]
    failures, requests = true_failures()
    assert page.inner_text("#failure-rate") == f"{failures / requests:.1%}"
    assert "status of 400 or more" in page.inner_text("#failures")


def test_markup_in_a_doi_is_shown_as_text(visit):
    page = visit()
    assert page.locator("#m2024-04 .dois td").first.inner_text() == MARKUP
    assert page.locator("script, img").count() == 0
    links = page.locator("a").evaluate_all("all => all.map(a => [a.href, a.textContent])")
    assert MARKUP in [text for _, text in links]
    assert all(unquote(address) == f"https://doi.org/{text}" for address, text in links)


def test_it_works_without_javascript(visit):
    page = visit(java_script_enabled=False)
    assert "February 2024" in page.inner_text("#missing")
    assert page.locator("#volume use").bounding_box()["width"] > 100
    january = page.locator("#m2024-01")
    assert not january.locator(".dois").is_visible()
    january.locator("summary").click()
    assert january.locator(".dois").is_visible()


@pytest.mark.parametrize("width", [320, 390, 768])
@pytest.mark.parametrize(
    "name", ["analyzed/report.html", "prefix.html", "member.html", "usage.html", REPOSITORY]
)
def test_it_fits_a_phone(visit, name, width):
    page = visit(name, viewport={"width": width, "height": 700}, is_mobile=True)
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.parametrize("name", ["analyzed/report.html", "member.html", "usage.html"])
def test_it_fits_paper(visit, name):
    page = visit(name, viewport={"width": 700, "height": 1000})
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == 700
    assert all(section.is_visible() for section in page.locator("section").all())


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_it_follows_dark_mode(visit, scheme):
    ink, paper = visit(color_scheme=scheme).evaluate(
        "['color', 'background'].map(key => +getComputedStyle(document.body)[key].match(/\\d+/))"
    )
    assert (ink - paper if scheme == "dark" else paper - ink) > 200
