"""Nothing that a visitor typed, and no private host, reaches a report or a message."""

import gzip
import json
import random
import re

import pytest
from planted import ADDRESS, MARK, planted
from report_servers import TOKEN, MockHub
from sample_mdc import line
from support import error, run
from sushi_reports import MARCH, WHOLE, schema_faults, sushi

from logpp_filters.parsing.formats import all_formats

WEB = ["--investigation=^/(records|get|dataset|a$)", "--request=/api/"]
WEB += ["--identifier=^/records/([^/]+)", "--identifier=[?&]id=(.+)", "--log-format=zone=UTC auto"]


@pytest.mark.parametrize(
    ("options", "pure"),
    [
        (["--output=r.json", "--dataverse=r", "--upload=HUB"], "0"),
        (["--split=parts", "--gzip"], "1"),
        (["--csv", "--floods", "--flood-limit=900"], "0"),
        (["--resolutions", "--upload=HUB", "--output=-"], "0"),
        (["--resolutions", "--csv"], "1"),
    ],
)
def test_secrets_in_every_field_of_every_format(options, pure, tmp_path):
    rng, formats = random.Random(30), all_formats()
    if "--resolutions" in options:
        formats = [format for format in formats if format.name in ("resolver", "mdc")]
    else:
        formats = [format for format in formats if format.name != "resolver"]
        options = [*options, *WEB]
    for format in formats:
        (tmp_path / format.name).write_text(planted(format, rng))
    (tmp_path / "no-agent").write_text("^$")
    (out := tmp_path / "out").mkdir()
    with MockHub() as hub:
        options = [option.replace("HUB", hub.url) for option in options]
        logs = [tmp_path / format.name for format in formats]
        options += ["--zone=UTC", "--covered=2024-03", "--robots=../no-agent"]
        done = sushi(*options, *logs, cwd=out, env={"DATACITE_TOKEN": TOKEN, "LOGPP_PURE": pure})
    written = [path.read_bytes() for path in out.rglob("*") if path.is_file()]
    written = [gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data for data in written]
    assert len(hub.reports) == (f"--upload={hub.url}" in options)
    written += [json.dumps(report["parts"]).encode() for report in hub.reports.values()]
    assert written or done.stdout
    for text in filter(None, [*written, done.stdout]):
        assert [f.name for f in formats if not re.search(rf'{f.name}[",]', text.decode())] == []
    everything = b"\n".join([*written, done.stdout, done.stderr]).decode()
    assert not re.findall(rf".{{0,40}}(?i:{MARK}|203\.0\.113)", everything)
    assert b"whose identifier has an e-mail address, a query or a private host" in done.stderr


def test_a_uri_is_never_a_visitors_url(tmp_path):
    uris = {
        "doi:10.5072/FK2/A<1>": "https://doi.org/10.5072/FK2/A%3C1%3E",
        "doi:10.5072/listed": "https://example.org/view?id=7",
        "doi:10.5072/inside": "https://doi.org/10.5072/inside",
        "doi:10.5072/login": "https://doi.org/10.5072/login",
        "hdl:1902.1/A": "https://hdl.handle.net/1902.1/A",
        "1902.1/B": "https://hdl.handle.net/1902.1/B",
        "http://hdl.handle.net/1902.1/C%20D": "https://hdl.handle.net/1902.1/C%20D",
        "perma:LOCAL/7": None,
    }
    (tmp_path / "t").write_text(
        "doi,url\n10.5072/listed,https://example.org/view?id=7\n"
        "10.5072/inside,http://10.0.0.5/7\n10.5072/login,https://ann:pw@example.org/7\n"
    )
    text = "".join(
        line(60 * n, identifier=name, title=name, target_url=f"{host}/dataset.xhtml?id={name}")
        for n, host in enumerate(["https://data.example.org", "http://10.0.0.5:8080"])
        for name in uris
    )
    done = sushi(*WHOLE, "--datasets=t", text=text, cwd=tmp_path)
    report = json.loads(done.stdout)
    assert {d["dataset-title"]: d.get("uri") for d in report["report-datasets"]} == uris
    assert b"t:3: the target_url 'a://9.9.9.9/9' is left out, and likewise in 1" in done.stderr
    assert not schema_faults(report)


def events_of(*pairs):
    rows = (
        f"2024-03-09T10:00:{n:02}.000Z\t{doi}\t{url}\tregular\t{n}\t1\n"
        for n, (doi, url) in enumerate(pairs)
    )
    return "".join(["time\tdoi\turl\tmethod\tvisit\tunique\n", *rows]).encode()


def datasets_of(*options, **how):
    done = run("logpp-sushi", *MARCH, *WHOLE, "--csv", *options, **how)
    rows = [row.split(",") for row in done.stdout.decode().splitlines()[1:]]
    return {row[1]: int(row[6]) for row in rows}, done.stderr.decode()


@pytest.mark.parametrize(
    ("pattern", "urls", "events"),
    [
        ("^/records/([^/]+)", ["/records/7", "/records/7?token=x", "/records/7?x"], 3),
        ("^/records/([^/]+)$", ["/records/7?next=/x", "/records/?x"], 1),
        ("^/records/([^/]+)/files", ["/records/7/files", "/records/7?x/files"], 1),
        ("[?&]id=(.+)", ["/get?id=7&token=x", "/get?a=%26&id=7&x", "/get?id=7?x"], 3),
        ("[?&]id=(.+)", ["/get?id=7", "/get?id=&x"], 1),
        (r"^/get\?kind=set&id=(.+)", ["/get?kind=set&id=7&x"], 1),
    ],
)
def test_an_identifier_ends_with_its_path_or_parameter(pattern, urls, events):
    text = events_of(*(("/", url) for url in urls))
    assert datasets_of("--request=/", f"--identifier={pattern}", stdin=text)[0] == {"7": events}


@pytest.mark.parametrize("kind", ["--resolutions", "--request=/"])
def test_private_names_are_left_out_and_odd_names_stay(kind, either_path, tmp_path):
    odd = [
        "10.1002/(sici)1:2<3::aid-a4>3.0.co;2-#",
        "10.1/r&d",
        "10.1/c@60",
        "https://example.org/7",
    ]
    private = [
        "10.1000/d2&token=x&email=reader@uni.example",
        "10.1/a%3fb%3dc",
        "20.5/ann@uni.example",
    ]
    private += ["http://10.0.0.5:8080/7", "https://wiki.corp/7", "http://[::1]/7", "http://pc/7"]
    (tmp_path / "e").write_bytes(events_of(*((name, "/") for name in odd + private)))
    found, warning = datasets_of(kind, "e", cwd=tmp_path)
    assert found == dict.fromkeys(odd, 1)
    assert re.fullmatch(r".* left out 7 events whose identifier .*; the first is e:6\n", warning)
    (tmp_path / "t").write_text(f"identifier\n{private[2]}\n")
    assert private[2] in datasets_of(kind, "--datasets=t", "e", cwd=tmp_path)[0]


def test_a_message_gives_an_events_place_and_not_its_url(either_path, tmp_path):
    text = events_of(("/", "/records/7"), ("/", f"/records/{MARK}"), ("/", f"/share/{MARK}"))
    (tmp_path / "e").write_bytes(text)
    options = ["--request=^/records/", r"--identifier=/(\d+)"]
    firsts = re.compile("the first is (.*)")
    assert firsts.findall(datasets_of(*options, "e", cwd=tmp_path)[1]) == ["e:4", "e:3"]
    times = [f"the event at 2024-03-09T10:00:0{n}.000Z" for n in (2, 1)]
    assert firsts.findall(datasets_of(*options, stdin=text)[1]) == times
    message = error("logpp-sushi", *MARCH, "--request=^/share/", "e", cwd=tmp_path)
    assert "e:4: it has a web server's path; say which" in message


@pytest.mark.parametrize(
    "row",
    [
        f"2024-03-09T10:00:00.000Z\t{ADDRESS}",
        f"{ADDRESS}\t10.1/a\t1\t::1\tFirefox",
        f"2024-03-09T10:00:00.000Z\t10.1/a\t{ADDRESS}\t::1\tFirefox",
    ],
)
def test_a_damaged_event_is_shown_only_by_its_shape(row):
    message = error("logpp-screen", stdin=f"time\tdoi\tstatus\taddress\tagent\n{row}\n".encode())
    assert message.startswith("logpp-screen: <stdin>:2: ")
    assert ("9.9.9.9" in message, ADDRESS in message) == (True, False)
