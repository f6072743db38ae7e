"""The director's page of views and downloads."""

import csv
import re
from collections import Counter
from datetime import datetime

import pytest
from reports.analyses import MARKUP
from reports.test_mailing import figures
from reports.test_repository_page import rows, text_of
from sample_web import hits, write_nginx
from support import ROOT, error, run, shell

HEADER = (
    "month,dataset,title,publisher,access-method,country,total-dataset-investigations,"
    "unique-dataset-investigations,total-dataset-requests,unique-dataset-requests"
)
MORE = ",uri,collection,platform,partial,filters"
TABLE = f"""{HEADER}{MORE}
2023-03,a,Old title,,regular,,10,9,4,3,,Theses,Example,,
2024-03,a,'=Lakes,,regular,de,12,8,5,4,https://example.org/a,Theses,Example,,
2024-03,a,'=Lakes,,machine,,3,2,1,1,https://example.org/a,Theses,Example,,
2024-03,b,,,regular,de,5,5,0,0,javascript:alert(1),,Example,,
"""


def page(text, *options):
    return run("logpp-report", "--usage", "-", *options, stdin=text.encode()).stdout.decode()


def test_the_figures():
    shown = page(TABLE, "--month=2024-03")
    assert figures(shown) == {
        "downloads": "6",
        "unique-downloads": "5",
        "views": "20",
        "unique-views": "15",
    }
    assert "+50.0% against 4 in March 2023" in text_of(shown)
    assert rows(shown, "months") == [["March 2024", "6", "5", "4", "20", "15", "10"]]
    assert [row[:2] for row in rows(shown, "methods")] == [["People", "5"], ["Machines", "1"]]
    assert rows(shown, "top") == [["=Lakes", "6", "5", "15", "10"], ["b", "0", "0", "5", "5"]]
    assert [row[:2] for row in rows(shown, "collections")] == [
        ["Theses", "6"],
        ["In no collection", "0"],
    ]
    assert rows(shown, "countries") == [["DE", "5", "4", "0", "17", "13", "0"]]
    assert re.findall('<a href="(.*?)"', shown) == ["https://example.org/a"]


def test_partial_and_absent_months_are_marked_and_get_no_percentage():
    partial = page(TABLE.replace("Example,,\n2024", "Example,no log,\n2024", 1), "--month=2024-03")
    assert "March 2023 is partial: no log." in text_of(partial)
    assert "No figures for 11 months from April 2023 to February 2024" in text_of(page(TABLE))
    assert "against" not in partial + page(TABLE)


def test_a_table_as_people_save_it():
    clean = page(TABLE)
    for saved in (
        "Usage\n\n" + TABLE.replace(",", ";").replace("\n", "\r\n"),
        TABLE.replace("-03,", "-03-01,").replace("regular", "Regular"),
        TABLE.replace("\n2024-03,b", f"\n{HEADER}{MORE}\n2024-03,b"),
    ):
        assert page(saved) == clean
    assert figures(page(f'{HEADER}\n2024-03,a,,,regular,,"1,200",1,1,1\n'))["views"] == "1,200"


def test_a_title_stays_text():
    shown = page(TABLE.replace("'=Lakes", '"{}"'.format(MARKUP.replace('"', '""'))))
    assert ("<script" in shown, rows(shown, "top")[0][0]) == (False, MARKUP)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (TABLE, "b.csv:2: 2023-03 is in a.csv too"),
        (f"{HEADER}\n" + "2025-01,a,,,regular,,1,1,1,1\n" * 2, "b.csv:3: this row repeats"),
        (f"{HEADER}\nJan-25,a,,,regular,,1,1,1,1\n", "'Jan-25' is not a month"),
        (f"{HEADER}\n2025-01,a,,,regular,,1.5,1,1,1\n", "'1.5' is not a count"),
        ("month,dataset,total-resolutions\n", "expected a dataset report"),
    ],
)
def test_what_is_refused(second, cause, tmp_path):
    (tmp_path / "a.csv").write_text(TABLE)
    (tmp_path / "b.csv").write_text(second)
    assert cause in error("logpp-report", "--usage", "a.csv", "b.csv", cwd=tmp_path)


def downloads_of(requests):
    """Each reader has an address of its own, and asks for a file once, whole or in ranges."""
    wanted = (hit for hit in requests if hit.who == "reader" and hit.path.endswith(("pdf", "mp4")))
    return {(f"{hit.time:%Y-%m}", hit.item, hit.address, hit.status) for hit in wanted}


@pytest.mark.slow
def test_a_year_of_dspace_goes_to_the_page_in_two_commands(tmp_path):
    requests = hits(8, datetime(2024, 1, 1), 366)
    viewed = [hit for hit in requests if hit.who == "reader" and "/handle/" in hit.path]
    thumbnails = [hit._replace(path=f"/bitstream/handle/{hit.item}/a.pdf.jpg") for hit in viewed]
    write_nginx(tmp_path, sorted(requests + thumbnails, key=lambda hit: hit.time))
    options = "--software dspace --month 2024-01..2024-12 --platform E --csv --output usage.csv"
    shown = shell(f"logpp sushi {options} *.gz; logpp-report --usage usage.csv", tmp_path).stdout
    truth = Counter(month for month, _, _, status in downloads_of(requests) if status == 200)
    assert figures(shown.decode())["downloads"] == f"{truth.total():,}"
    assert [int(row[1]) for row in rows(shown.decode(), "months")] == [
        truth[m] for m in sorted(truth)
    ]


@pytest.mark.slow
def test_the_manual_leads_to_the_true_downloads(tmp_path):
    write_nginx(tmp_path / "nginx", hits())
    manual = (ROOT / "docs/counter.md").read_text()
    text = "".join(re.findall(r"(?ms)^```shell-session\n(.*?)^```", manual))
    for typed, shown in re.findall(r"(?m)^\$ (.*\n(?:> .*\n)*)((?:(?!\$ ).*\n)*)", text):
        assert shell("exec 2>&1\n" + typed.replace("\n> ", "\n"), tmp_path).stdout.decode() == shown
    found = Counter()
    with (tmp_path / "usage.csv").open() as file:
        for row in csv.DictReader(file):
            found[row["month"], row["dataset"]] += int(row["total-dataset-requests"])
    assert +found == Counter(download[:2] for download in downloads_of(hits()))
