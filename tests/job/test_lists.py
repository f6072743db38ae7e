"""The lists of domains to leave out, as people type them."""

import pytest
from bases import events, line, put
from support import error, run

HOSTS = ["www.scopus.com", "api.scopus.com", "www.ncbi.nlm.nih.gov", "www.nih.gov", "a.github.io"]
DOMAINS = ["scopus.com", "nih.gov", "a.github.io"]


def left_out(base, name, typed):
    """Return the domains and the hosts that the filtered tables lack, and the messages."""
    put(base, "a.log", [line(referrer=f"https://{host}/") for host in HOSTS])
    (base / name).write_text(typed)
    messages = run("logpp", "run", base).stderr.decode()
    top = (base / "analyzed/month-top-10-filtered-domains.csv").read_text().split()[0].split(",")
    hosts = (base / "analyzed/month-filtered-fulldomain.csv-chunks").read_text().split()
    return [d for d in DOMAINS if d not in top], [h for h in HOSTS if h not in hosts], messages


@pytest.mark.parametrize(
    ("typed", "domains", "hosts"),
    [
        ("https://www.scopus.com/", ["scopus.com"], HOSTS[:2]),
        ("\u201cWWW.Scopus.com/home.uri\u201d,  # ours", ["scopus.com"], HOSTS[:2]),
        ("scopus.com\nwww.scopus.com", ["scopus.com"], HOSTS[:2]),
        ("a.org\rhttps:/www.scopus.com\r", ["scopus.com"], HOSTS[:2]),
        ("*.nlm.nih.gov", [], ["www.ncbi.nlm.nih.gov"]),
        (".gov", ["nih.gov"], HOSTS[2:4]),
        ("*.github.io", ["a.github.io"], ["a.github.io"]),
        ("https://www.gov.uk/\nlocalhost\n192.0.2.1", [], []),
    ],
)
@pytest.mark.slow
def test_an_entry_does_what_was_meant(tmp_path, typed, domains, hosts):
    assert left_out(tmp_path, "filter-domain-names.txt", typed) == (domains, hosts, "")


def test_a_url_among_hosts_is_its_host(tmp_path):
    result = left_out(tmp_path, "filter-full-domain-names.txt", "https://www.scopus.com/")
    assert result == ([], ["www.scopus.com"], "")


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("www.scopus.com", "so scopus.com stays"),
        ("nlm.nih.gov", "*.nlm.nih.gov"),
        ("github.io", "list *.github.io"),
    ],
)
@pytest.mark.slow
def test_an_entry_that_does_less_gets_a_message(tmp_path, typed, advice):
    domains, _, messages = left_out(tmp_path, "ignore-domain-names.txt", f"\n{typed}")
    assert (domains, messages.count("\n")) == ([], 1)
    assert "ignore-domain-names.txt:2: " in messages and advice in messages


@pytest.mark.parametrize(
    "typed",
    ["scopus.*", "*scopus.com", "a.org, b.org", "http://a.org/,http://b.org/", "192.0.2.0/24"],
)
def test_an_entry_that_is_no_name(tmp_path, typed):
    put(tmp_path, "a.log", line())
    (tmp_path / "filter-domain-names.txt").write_text(typed)
    assert "names.txt:1: " in error("logpp", "run", tmp_path)


def test_a_list_saved_under_another_name(tmp_path):
    put(tmp_path, "a.log", line(referrer="https://scopus.com/"))
    (tmp_path / "Filter-Domain-Names.txt.txt").write_text("scopus.com")
    assert "call it filter-domain-names.txt" in error("logpp", "run", tmp_path)
    assert not list(tmp_path.glob("distribute/*"))


@pytest.mark.parametrize("typed", ["./old/b.log", "/old/"])
def test_an_ignored_path_from_the_top(tmp_path, typed):
    put(tmp_path, "a.log", line())
    put(tmp_path, "old/b.log", line(doi="10.1/old"))
    (tmp_path / "logpp.toml").write_text(f'ignore = ["{typed}"]')
    run("logpp", "process", tmp_path)
    assert events(tmp_path) == 1
