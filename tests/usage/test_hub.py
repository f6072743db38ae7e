"""Uploads, to a stand-in for DataCite's hub on loopback."""

from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from pages import example
from report_servers import TOKEN, MockHub, refusal
from sample_mdc import FIREFOX, line
from support import BIN, error, shell, slow
from sushi_reports import MARCH, WHOLE, figures, report_of, sushi

from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.usage.sushi import hub as uploading

ENV = {"DATACITE_TOKEN": TOKEN}
LOG = "".join(line(0, n) for n in range(6))
ONCE_EACH = Counter(f"10.5072/FK2/S{n}" for n in range(6))
BUSY = (500, "<html><h1>We're sorry</h1></html>")


@pytest.fixture
def hub():
    with MockHub() as hub:
        yield hub


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(uploading.time, "sleep", (taken := []).append)
    return taken


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.json"
    sushi("--output", path, text=LOG)
    return [str(path)]


def upload(hub, *options, text=LOG, env=ENV, **more):
    return sushi(
        *WHOLE, "--upload", hub.url, "--split-size=2", *options, text=text, env=env, **more
    )


def test_two_uploads_with_a_500_leave_one_copy_of_each_dataset(hub):
    upload(hub)
    hub.afterwards[7] = BUSY  # The second part is stored, and yet the answer is a 500.
    done = upload(hub, text=LOG + line(99, 3, file=1))
    assert done.stdout + done.stderr == b""
    assert " ".join(hub.requests) == "POST PUT POST POST POST PUT POST PUT POST POST"
    [stored] = hub.reports.values()
    assert (hub.datasets(), len(stored["parts"])) == (ONCE_EACH, 3)
    expected = figures(report_of(text=LOG + line(99, 3, file=1)))
    assert sum(map(figures, stored["parts"]), Counter()) == expected


@pytest.mark.parametrize("when", ["instead", "afterwards"])
@pytest.mark.parametrize("answer", [BUSY, slow(None)], ids=["500", "hangup"])
def test_a_failure_at_any_step_is_mended(when, answer, hub, report, pauses, tmp_path):
    for step in range(1, 5):
        getattr(hub, when)[len(hub.requests) + step] = answer
        uploading.Hub(hub.url, TOKEN).upload(report, 2, str(tmp_path))
        assert (hub.datasets(), len(pauses)) == (ONCE_EACH, step)


def test_a_hub_that_stays_down(hub, report, pauses, tmp_path):
    hub.instead = dict.fromkeys(range(99), BUSY)
    with pytest.raises(LogppError, match="HTTP 500: We're sorry; no dataset was sent"):
        uploading.Hub(hub.url, TOKEN).upload(report, 2, str(tmp_path))
    assert pauses == [0.5, 1, 2, 4, 8, 16, 32]


def test_a_part_that_always_fails_ends_the_upload(hub, report, pauses, tmp_path):
    hub.instead = dict.fromkeys(range(3, 99, 2), BUSY)
    with pytest.raises(LogppError, match=r"part 2 of 3: HTTP 500.*half way"):
        uploading.Hub(hub.url, TOKEN).upload(report, 2, str(tmp_path))
    assert len(pauses) == 7


@pytest.mark.slow
def test_an_upload_that_stops_half_way_is_mended_by_the_next(hub, tmp_path):
    hub.instead[4] = refusal(422, f"No good: Bearer {TOKEN}")
    message = upload(hub, "--dataverse", tmp_path / "r", status=1).stderr.decode()
    assert "part 3 of 3: HTTP 422: No good: Bearer ...; the upload stopped half way" in message
    assert (hub.datasets().total(), len(list(tmp_path.iterdir()))) == (4, 3)
    upload(hub, "--split", tmp_path, "--gzip", "--split-size=4")
    assert hub.datasets() == ONCE_EACH
    assert b"plain parts" not in upload(hub, "--split", tmp_path, "--split-size=4").stderr
    assert hub.datasets() == ONCE_EACH


def test_a_report_that_the_hub_holds_as_invalid_is_replaced(hub, report, tmp_path):
    uploading.Hub(hub.url, TOKEN).upload(report, 6, str(tmp_path))
    [uid] = hub.reports
    hub.afterwards[3] = (422, {"report": {"id": uid}})
    uploading.Hub(f"{hub.url}/reports/", TOKEN).upload(report, 6, str(tmp_path))
    assert (hub.datasets(), hub.requests[-1]) == (ONCE_EACH, "PUT")


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (refusal(401, "You are not authorized"), "HTTP 401: You are not authorized;"),
        ((422, {"created_by": ["is invalid"]}), "created_by.*is invalid"),
        ((200, "<html>Welcome</html>"), "may not be the hub's address"),
    ],
)
def test_a_refusal_shows_the_reason(answer, reason, hub, report, tmp_path):
    hub.instead[1] = answer
    with pytest.raises(LogppError, match=reason):
        uploading.Hub(hub.url, TOKEN).upload(report, 2, str(tmp_path))
    assert hub.requests == ["POST"]


@pytest.mark.parametrize("status", [302, 307])
def test_the_token_goes_to_no_other_server(status, hub, report, tmp_path, monkeypatch):
    with MockHub() as other:
        monkeypatch.setenv("http_proxy", other.url)
        monkeypatch.setenv("no_proxy", "")
        hub.instead[1] = (status, "", ("Location", f"{other.url}/reports?token={TOKEN}"))
        with pytest.raises(LogppError, match=r"redirected to .*token=\.\.\.;"):
            uploading.Hub(hub.url, TOKEN).upload(report, 2, str(tmp_path))
    assert not other.requests


def test_the_token_is_only_for_https_or_this_machine():
    """Making a Hub checks the address and opens no connection."""
    for url in ("https://hub.invalid/a", "http://LOCALHOST:1", "http://127.0.0.1", "http://[::1]"):
        assert uploading.Hub(url, TOKEN).url == f"{url}/reports"
    for url in ("http://hub.invalid", "HTTP://192.0.2.1", "http://127.0.0.1.invalid"):
        with pytest.raises(UsageError, match="never sent unencrypted"):
            uploading.Hub(url, TOKEN)
    for url in ("", "hub.invalid", "http://localhost:1@hub.invalid", "https://a.invalid?key=k"):
        with pytest.raises(UsageError, match="takes an address"):
            uploading.Hub(url, TOKEN)


@pytest.mark.parametrize(
    ("options", "token", "status", "message"),
    [
        (["--created-by=Données Université"], TOKEN, 2, "refuses the creator 'Données Université'"),
        (["--csv"], TOKEN, 2, "leave --csv out"),
        ([], "", 2, "needs a token"),
        ([], "s3cret\nX: y", 1, "one token and nothing else"),
        slow(["missing.log"], TOKEN, 1, "No such file"),
    ],
)
def test_nothing_is_sent_after_a_fault(options, token, status, message, hub):
    options = [*MARCH, "--upload", hub.url, *options]
    text = error("logpp", "sushi", *options, env={"DATACITE_TOKEN": token}, status=status)
    assert (message in text, "s3cret" in text, hub.requests) == (True, False, [])


def test_the_hub_gets_no_token_but_its_own(hub):
    others = {"DATAONE_TOKEN": TOKEN, "LOGPP_TOKEN": TOKEN}
    assert b"DATACITE_TOKEN" in upload(hub, env=others, status=2).stderr
    assert not hub.requests
    upload(hub, env=ENV | {"DATAONE_TOKEN": "dataone"})
    assert hub.datasets() == ONCE_EACH


@pytest.mark.slow
def test_a_month_with_no_usage_does_not_wipe_the_hubs_copy(hub):
    assert b"nothing was sent" in upload(hub, text=line(-5)).stderr
    assert not hub.requests


@pytest.mark.slow
def test_the_token_of_secrets_yaml(hub, tmp_path):
    config = f"hub_api_token: set_me_in_secrets\nhub_base_url: {hub.url}\nupload_to_hub: False"
    (tmp_path / "config.yaml").write_text(config)
    options, env = ["--config", tmp_path / "config.yaml"], {"DATACITE_TOKEN": ""}
    assert b"needs a token" in upload(hub, *options, env=env, status=2).stderr
    (tmp_path / "secrets.yaml").write_text(f"hub_api_token: {TOKEN}\nupload_to_hub: True\n")
    assert b"nothing is sent to the hub without --upload" in sushi(*options, text=LOG).stderr
    assert not hub.requests
    assert not upload(hub, *options, env={"DATACITE_TOKEN": "another"}).stderr
    assert hub.datasets() == ONCE_EACH
    (tmp_path / "secrets.yaml").write_text("hub_api_token: *s3cret")
    assert upload(hub, *options, status=1).stderr.endswith(b"secrets.yaml:1: not YAML\n")


@pytest.mark.slow
def test_a_resolution_report_does_not_replace_a_dataset_report(hub, report, tmp_path):
    uploading.Hub(hub.url, TOKEN).upload(report, 6, str(tmp_path))
    text = f'::1 HTTP:HDL "2024-03-09 10:00:00.000Z" 1 1 5ms 10.5555/A "" "" "{FIREFOX}"\n'
    assert b"own --created-by" in upload(hub, "--resolutions", text=text, status=1).stderr
    upload(hub, "--resolutions", "--created-by=Resolver", text=text)
    assert hub.datasets() == ONCE_EACH + Counter(["10.5555/a"])


@pytest.mark.slow
def test_the_manuals_cron_line(hub, tmp_path):
    last = datetime.now(UTC).replace(day=1) - timedelta(days=1)
    for day in (f"{last:%Y-%m}-{number + 1:02}" for number in range(last.day)):
        (tmp_path / f"counter_{day}.log").write_text(line(event_time=f"{day}T10:00:00Z"))
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", "utf-8-sig")
    paths = {"/opt/logpp/bin": f"'{BIN}'", "/etc/logpp/": "", "/srv/mdc/": ""}
    paths["https://api.datacite.org"] = hub.url
    shell(example("docs/counter.md", "--upload", "crontab", paths).split(maxsplit=5)[5], tmp_path)
    assert [report["key"] for report in hub.reports.values()] == [("Example", f"{last:%Y-%m}")]
