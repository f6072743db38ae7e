"""DOIs that a faulty link has wrapped in a scheme, or encoded twice."""

import shutil
from collections import Counter

import pytest
from bases import line, put, stream, update
from support import run

from logpp_filters.store.counts.snapshot import snapshot
from logpp_filters.store.schema import ITEMS

NAMES = {
    "doi:10.5555/A": "10.5555/a",
    "DOI:%2010.5555/a": "10.5555/a",
    "info:doi/10.5555/a": "10.5555/a",
    "https://doi.org/doi:10.5555/a": "10.5555/a",
    "http:/dx.doi.org/10.5555/a": "10.5555/a",
    "www.doi.org/10.5555/a": "10.5555/a",
    "10.5555%252FA%253C1": "10.5555/a<1",
    "doi%253A10.5555%252Fa": "10.5555/a",
    # These are no wrapped DOIs.
    "10.5555/a%252Fb": "10.5555/a%2fb",
    "10.5555/doi:10.1/a": "10.5555/doi:10.1/a",
    "doi:abc": "doi:abc",
    "abc%252Fd": "abc%2fd",
}


@pytest.mark.usefixtures("either_path")
def test_each_counts_as_the_doi_that_it_holds():
    log = b"".join(line(doi=name) for name in NAMES)
    rows = run("logpp-parse", "--fields=doi,prefix", stdin=log).stdout.decode().splitlines()
    assert rows == [f"{doi}\t{'10.5555' if '/' in doi else ''}" for doi in NAMES.values()]
    raw = run("logpp-parse", "--fields=doi", "--raw-doi", stdin=log).stdout.decode()
    assert raw.split() == [name.lower() for name in NAMES]


def dois(base):
    """Return the attempts by the start of their names."""
    totals = Counter()
    with snapshot(base) as months:
        for month in months:
            for key, attempts, _ in month.rows(ITEMS, ITEMS + b"\xff"):
                totals[key[1:].partition(b".")[0].decode()] += attempts
    return totals


@pytest.mark.usefixtures("either_path")
def test_a_base_of_an_earlier_release_still_knows_such_lines(tmp_path):
    """Up to 1.2, the names stayed as they were requested."""
    lines = [own.replace(b"ms 10.", b"ms doi:10.") for own in stream(1, 400)]
    (tmp_path / "sitecustomize.py").write_text(
        "from logpp_filters.store.events import reading\n"
        "reading.method_of = lambda settings, _=0, real=reading.method_of: real(settings, 2)"
    )
    put(base := tmp_path / "base", "a", lines[:300])
    run("logpp", "process", base, env={"PYTHONPATH": str(tmp_path)})
    put(base, "gone", [line(doi="10.1/gone", day="2024-01-25")])
    update(base)
    assert dois(base) == {"doi:10": 300, "10": 1}
    put(base, "a", lines[:320])
    put(base, "b", lines[100:])
    update(base)
    assert dois(base) == {"doi:10": 300, "10": 101}

    # The events must now be made again from the logs, each as it was counted.
    shutil.rmtree(base / "processed")
    (base / "logs/gone").unlink()
    run("logpp", "forget", base, "a", "b")
    assert dois(base) == {"10": 1}
