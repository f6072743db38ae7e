"""The C of logpp-screen and logpp-sushi gives the bytes, figures and errors of its Python twin."""

import random
from datetime import datetime, timedelta

import pytest
from support import run, slow
from sushi_reports import country_database

CELLS = {
    "doi": ["10.1/a", "10.1/b", "10.1/b&c=d", "/d/7", "/d/8", "/other", "/d/7.png"],
    "status": ["1"] * 4 + ["200"] * 4 + ["304", "100", "206", "302"],
    "address": [
        "192.0.2.2",
        "192.0.2.5",
        "2001:db8::1",
        "203.0.113.9",
        "::ffff:192.0.2.2",
        "192.0.2.02",
        "[2001:db8::1]",
        "pc",
        "",
    ],
    "agent": ["Firefox/128", "Firefox/128", "Firefox/12", "curl/8", "Googlebot", ""],
    "verb": ["GET"] * 5 + ["HEAD", ""],
    "op": ["1"] * 9 + ["HEAD"],
    "url": ["/d/7", "/d/7?x=1", "/d/7?sig=2&x=1", "/d/7?sig&", "/d/8/file", "/d/x", "/other"],
    "user": ["", "-", ":Guest", "ann"],
    "user_cookie": ["", "????", "", "c"],
    "session_cookie": ["", ":GUEST", "", "s"],
    "identifier": ["", "doi:10.1/A"],
    "title": ["", "One", "Två"],
}
NEEDED = ["doi", "status", "address", "agent"]


def some_events(rng, names, count=1500):
    starts = [datetime(2024, *day) for day in ((2, 29, 23, 58), (3, 1, 0, 59), (3, 31, 23, 59))]
    lines = ["\t".join(names)]
    for _ in range(count):
        time = rng.choice(starts) + timedelta(milliseconds=500 * rng.randrange(600))
        stamp = f"{time.isoformat(timespec='milliseconds')}Z".replace(":59.500", ":60.500")
        line = "\t".join(stamp if name == "time" else rng.choice(CELLS[name]) for name in names)
        lines += rng.choices([[line], [line, line], ["", line]], [20, 1, 1])[0]
    return "\n".join([*lines, ""]).encode()


def on_both_paths(*command, **how):
    tuned, pure = (run(*command, env={"LOGPP_PURE": own}, **how) for own in "01")
    assert (tuned.stdout, tuned.stderr) == (pure.stdout, pure.stderr)
    return tuned


@pytest.mark.parametrize("seed", [*range(4), *map(slow, range(4, 16))])
def test_any_events(seed, tmp_path):
    rng = random.Random(seed)
    names = ["time", *NEEDED, *(name for name in list(CELLS)[4:] if rng.random() < 0.6)]
    names += [] if "op" in names else ["verb"]
    names = rng.sample(own := sorted({*names, *["url"] * (seed % 2)}), len(own))
    (tmp_path / "robots").write_text("203.0.113.0/24\n" * (seed % 3 == 0))
    options = ["--keep-users", "--robots", tmp_path / "robots", *["--flag"] * (seed % 4 < 2)]
    options += ["--floods", "--flood-limit=8"] * (seed % 5 in (1, 2))
    options += ["--also-status=206"] * (seed % 3 != 1) + ["--skip=x=1"] * (seed % 4 == 1)
    options += ["--items=/d/"] * (seed % 4 == 3)
    zone = ["--zone=Asia/Kolkata"] * (seed % 3 == 2)
    options += zone
    screened = on_both_paths(
        "logpp-screen", *options, "--summary=/dev/stderr", stdin=some_events(rng, names)
    ).stdout
    assert screened.count(b"\n") > 50
    (tmp_path / "table").write_text("identifier,doi\n7,10.1/b\n")
    options = ["--month=2024-03", "--platform=P", "--geoip", country_database(tmp_path / "db")]
    if "url" in names:
        options += ["--request=/file", "--investigation=/d/", r"--identifier=/d/(\d+)"]
        options += ["--datasets", tmp_path / "table"] * (seed % 3 == 1)
    else:
        screened = b"".join(own for own in screened.splitlines(True) if b"\t/" not in b"\t" + own)
        options += ["--resolutions"]
    assert b'"count"' in on_both_paths("logpp-sushi", *options, *zone, stdin=screened).stdout


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2024-03-01T00:00:00.000Z\t10.1/a\tregular\t1", "<stdin>:4: the events are not in order"),
        ("2024-03-02T24:00:00.000Z\t10.1/a\tregular\t1", "<stdin>:4: '9-9-a:9:9.a' is not"),
        ("2024-03-02T00:00:00.000Z\t10.1/a\tregular", "<stdin>:4: expected 4 columns"),
        ("2024-03-02T00:00:00.000Z\t10.1/a\todd\t1", "00.000Z: 'a' is no access method"),
        ("2024-03-02T00:00:00.000Z\t/a\tregular\t1", "00.000Z: it has a web server's path"),
    ],
)
def test_bad_events(row, cause):
    text = f"time\tdoi\tmethod\tunique\n2024-03-01T01:00:00.000Z\t10.1/a\tregular\t1\n\n{row}\n"
    options = ["--month=2024-03", "--platform=P", "--resolutions"]
    done = on_both_paths("logpp-sushi", *options, stdin=text.encode(), status=1)
    assert cause in done.stderr.decode()


def test_a_double_click_among_thousands_of_others():
    """The C keeps its recent clicks in generations, and a repeat may lie in the next one."""
    lines, start = ["time\tdoi\tstatus\taddress\tagent"], datetime(2024, 3, 1)
    for n in range(30_000):
        time = (start + timedelta(milliseconds=10 * n)).isoformat(timespec="milliseconds")
        lines.append(f"{time}Z\t10.1/{n % 2999 if n % 2 else n}\t1\t::1\tFirefox/128")
        lines.append(f"{time}Z\t10.2/{n % 3000}\t1\t::1\tFirefox/128")
    kept = on_both_paths("logpp-screen", stdin="\n".join(lines).encode()).stdout
    assert kept.count(b"\t10.2/") == 3000
