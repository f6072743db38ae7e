"""Every format's own samples, the wrappers around them, and the agreement of the two paths."""

import json
import random
from pathlib import Path

import pytest
from support import ROOT, error, run, shell, slow

import logpp_filters as logpp
from logpp_filters.parsing import scanning
from logpp_filters.parsing.choosing import choose
from logpp_filters.parsing.fields import FIELDS
from logpp_filters.parsing.formats import all_formats
from logpp_filters.parsing.reader import LineReader

SAMPLES = [
    pytest.param(format, sample, id=f"{format.name}-{number}")
    for format in all_formats()
    for number, sample in enumerate(format.data["samples"])
]
PLAIN = [sample for sample in SAMPLES if not sample.values[0].is_wrapper]
WEB = '192.0.2.1 - - [09/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "Firefox"'
WRAPPERS = {
    "syslog": lambda line: f"Mar  9 10:00:07 web1 nginx[71]: {line}",
    "rfc5424": lambda line: f"<190>1 2024-03-09T10:00:07Z web1 nginx 71 - - {line}",
    "cri": lambda line: f"2024-03-09T10:00:07.123456789Z stdout F {line}",
    "compose": lambda line: f"web-1  | {line}",
    "docker": lambda line: json.dumps({"log": line + "\n", "stream": "stdout"}),
    "both": lambda line: WRAPPERS["syslog"](WRAPPERS["docker"](line)),
    "csv": lambda line: '"' + line.replace('"', '""') + '"',
}
SPLINTERS = [
    *(bytes([byte]) for byte in b' "\\%.:,;=/-+_?#[]{}()|\t\r\0\x80\xffAuz019'),
    *rb'" "~\"~\\~\x22~\x0a~\u0026~\u00e9~\ud800~\n~%2F~%25~;jsessionid=1~/(S(a))~null'.split(b"~"),
    *b"http://~192.0.2.9 ~, ~::1~:80~ - ~unknown~e9~.5~000~GET ~ HTTP/1.1~\xc3\xa9".split(b"~"),
]


@pytest.fixture(autouse=True)
def _tuned_at_once(monkeypatch):
    monkeypatch.setattr(scanning, "_WORTH_TUNING", 1)


def in_its_zone(sample, name="auto"):
    return (f"zone={sample['zone']} {name}" if "zone" in sample else name,)


def events_of(lines, fields, *options):
    """Each sample comes twenty times, as the tuned path starts only after some lines."""
    done = run("logpp-parse", "--fields", fields, *options, stdin=lines.encode() * 20)
    events = done.stdout.decode().replace("\t", "|").splitlines()
    assert events == events[: len(events) // 20] * 20
    return events[: len(events) // 20]


@pytest.mark.parametrize(("format", "sample"), SAMPLES)
def test_a_formats_samples(format, sample, either_path):
    assert sample["events"]
    options = ["--log-format", *in_its_zone(sample)] if "zone" in sample else []
    assert events_of(sample["lines"], sample["fields"], *options) == sample["events"]
    reader = LineReader(scanning.Dialect(in_its_zone(sample)))
    verdicts = [reader.read(line) for line in sample["lines"].encode().splitlines()]
    assert [v.cause for v in verdicts if hasattr(v, "cause")] == sample.get("rejected", [])


@pytest.mark.parametrize(("format", "sample"), PLAIN)
def test_a_format_by_its_name_and_in_every_wrapper(format, sample, either_path):
    def events(lines, **how):
        blocks = logpp.parse([lines.encode()], fields=sample["fields"].split(","), **how)
        return b"".join(blocks).decode().replace("\t", "|").splitlines()

    by_name = in_its_zone(sample, format.name.upper())
    assert events(sample["lines"], log_format=by_name) == sample["events"]
    for name, wrapped in WRAPPERS.items():
        lines = "".join(wrapped(line) + "\r\n" for line in sample["lines"].splitlines())
        assert events(lines, log_format=in_its_zone(sample)) == sample["events"], name


@pytest.mark.parametrize(("format", "sample"), PLAIN)
def test_a_formats_usual_line_stays_on_the_tuned_path(format, sample, monkeypatch):
    calls, read = [], LineReader.read
    monkeypatch.setattr(LineReader, "read", lambda *both: calls.append(0) or read(*both))
    monkeypatch.setenv("LOGPP_PURE", "0")
    lines = [line for line in sample["lines"].splitlines(True) if "/early" not in line]
    first = next(number for number, line in enumerate(lines) if not line.startswith("#"))
    usual = lines[first].replace("\\u00e9", "é")  # Python undoes JSON's escapes beyond ASCII.
    text = "".join(lines[:first]) + usual * 100
    how = {"fields": sample["fields"].split(","), "log_format": in_its_zone(sample)}
    assert b"".join(logpp.parse([text.encode()], **how)).count(b"\n") == 100
    assert len(calls) <= first + 1


@pytest.mark.parametrize("log", sorted(Path(__file__).parent.glob("cases/web/*.log")), ids=str)
def test_the_kinds_that_people_bring(log, either_path):
    expected = log.with_suffix(".tsv").read_text().replace("\t", "|").splitlines()
    assert events_of(log.read_text(), "time,doi,status,address,domain") == expected


def test_the_list_and_the_manual_name_every_format():
    listed = run("logpp-parse", "--list-formats").stdout.decode()
    files = (ROOT / "logpp_filters/parsing/formats").glob("[a-z]*.toml")
    assert {line.split()[0] for line in listed.splitlines()} == {path.stem for path in files}


def test_the_tuned_path_can_run_every_pattern():
    assert all(layout.regex.program.is_tuned() for layout in choose(()).layouts)


@pytest.mark.parametrize("seed", [0, 1, 2, 5, *map(slow, [3, 4, 6, 7])])
def test_both_paths_read_mangled_samples_alike(seed, monkeypatch):
    rng, lines = random.Random(seed), []
    for _ in range(150):
        sample = rng.choice(SAMPLES).values[1]["lines"].splitlines()
        wrapped = rng.choice([str, str, str, *WRAPPERS.values()])
        for line in (wrapped(line).encode() for line in sample * 8):
            for _ in range(0 if b"#F" in line else rng.choice([0, 1, 1, 1, 2])):
                at = rng.randrange(len(line) + 1)
                line = line[:at] + rng.choice(SPLINTERS) + line[at + rng.choice([0, 0, 1, 2, 9]) :]
            lines.append(line + b"\n")
    fields = [FIELDS[:6], FIELDS[:32], FIELDS[-32:], rng.sample(FIELDS, 4)][seed % 4]
    options = {"fields": fields, "raw_doi": seed == 5, "trust_forwarded": seed in (1, 6)}
    options["log_format"] = ["zone=Europe/Paris"] if seed in (1, 2, 4, 7) else []
    results, calls, read = [], [], LineReader.read
    monkeypatch.setattr(LineReader, "read", lambda *both: calls.append(0) or read(*both))
    for path in "01":
        monkeypatch.setenv("LOGPP_PURE", path)
        account, rejects = logpp.Account(), []
        blocks = logpp.parse(
            [b"".join(lines)], account=account, on_reject=rejects.append, **options
        )
        results.append((b"".join(blocks).split(b"\n"), rejects, vars(account)))
    assert results[0] == results[1]
    assert account.events == len(results[0][0]) - 1 > 1000
    assert account.lines == len(lines)
    assert len(calls) < 2 * len(lines) - account.events // 3  # The tuned path did its part.


def test_no_cut_line_counts_as_the_one_glued_to_it():
    for sample in (sample.values[1] for sample in PLAIN):
        reader = LineReader(scanning.Dialect(in_its_zone(sample)))
        for line in sample["lines"].encode().splitlines():
            if hasattr(reader.read(line), "item"):
                for glue in (b"", b" "):
                    assert hasattr(reader.read(line + glue + line), "cause"), line


@pytest.mark.parametrize(
    "line", [f'{WEB} "203.0.113.9:80, 10.0.0.1"', f'{WEB} "unknown, 203.0.113.9"']
)
def test_a_forwarded_address_is_used_only_when_trusted(line, either_path):
    assert events_of(line + "\n", "address") == ["192.0.2.1"]
    lines = f'{line}\n{WEB} "-"\n{WEB} "1.2.3.4:<b>"\n'
    assert events_of(lines, "address", "--trust-forwarded") == ["203.0.113.9", *["192.0.2.1"] * 2]


def test_one_logs_header_says_nothing_of_the_next(tmp_path, either_path):
    row = "2024-03-09 10:00:00 GET /a 200\n"
    (tmp_path / "a").write_text("#Fields: date time cs-method cs-uri-stem sc-status\n" + row * 50)
    (tmp_path / "b").write_text("#Version: 1.0\n" + row * 50)
    done = run("logpp-parse", "a", "b", cwd=tmp_path, status=1)
    assert done.stdout.count(b"\n") == 50
    assert b"b: no line is a log line (b:2: it fits no #Fields line" in done.stderr


def test_an_unknown_layout_shows_the_lines_shape_and_the_flag():
    line = "200|/a|192.0.2.1|[09/Mar/2024:10:00:00 +0000]|GET|https://en.wikipedia.org/wiki/A"
    for options in ([], ["--strict"]):
        message = error("logpp-parse", *options, stdin=line.encode())
        assert (
            "<stdin>:1: no known layout; its shape is '9|/a|9.9.9.9|[9/a/9:9:9:9 +9]|a|" in message
        )
        assert "--log-format" in message


def test_a_name_leaves_out_the_other_formats():
    assert "no known layout" in error("logpp-parse", "--log-format=resolver", stdin=WEB.encode())
    assert "combined, common" in error("logpp-parse", "--log-format=apache2", status=2)


@pytest.mark.parametrize(("format", "sample"), PLAIN)
def test_other_filters_know_a_log_when_they_see_one(format, sample):
    lines = [line for line in sample["lines"].splitlines() if "/early" not in line]
    assert "through logpp-parse first" in error("logpp-count", stdin="\n".join(lines).encode())


@pytest.mark.parametrize(
    "filler",
    [" ", "{", *map(slow, ["[", '"', "a ", "- ", '" ', "1.1.1.1, ", "\\", '{"a":', "a | "])],
)
def test_a_long_odd_line_is_soon_done(filler, tmp_path, either_path):
    starts = ["", WEB[:14], WEB[:49], WEB[:-1], f"{WEB} ", "Mar  9 10:00:07 ", '{"a":', '"']
    text = "".join(f"{start}{filler * (1_000_000 // len(filler))}x\n" for start in starts)
    (tmp_path / "log").write_text(f"{WEB}\n{text}")
    assert shell("timeout 100 logpp-parse log", tmp_path).stdout.startswith(b"2024-03-09\t/a\t")
