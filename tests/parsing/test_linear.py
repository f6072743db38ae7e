"""No line may stall the parser. These tests count the steps of matching, and not seconds."""

import random
import re

import pytest
from support import run, slow

from logpp_filters.parsing import _scanner, patterns
from logpp_filters.parsing.formats import all_formats
from logpp_filters.parsing.programs import Unsupported
from logpp_filters.parsing.reader import LineReader
from logpp_filters.parsing.requests import Dialect, Rejection

START = "192.0.2.1 [09/Mar/2024:10:00:00 +0000] GET"
COMBINED = '192.0.2.1 - - [09/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "{}"'
MANY_FIELDS = "%a %t %m %U %D %T %p %P %k %X %L %R %>s"
LAST_IS_FREE = "%a %t %m %U %>s %{User-Agent}i"
# Each is a format, a line with a hole, and what once took long when it was repeated there.
FINDS = [
    ("auto", COMBINED, '" 1 '),
    (MANY_FIELDS, START + " /a{} 1 2 80 4 5 + - h 20", " x :"),
    (MANY_FIELDS, START + " /a{} 1 2 80 4 5 + - h 200", " x :"),
    (LAST_IS_FREE, START + " /a 200 a b{}", "x"),
    ("auto", "logs/a{}" + COMBINED.format(""), " :"),
    ("auto", COMBINED.replace(" 5 ", " 5{} ", 1).replace('"{}"', '"-"'), "["),
]
HAPROXY = "192.0.2.1:1 [11/Mar/2025:10:00:00.120] w a/s 0/0/1/9/10 200 9 - - ---- 3/3/0/0/0 0/0 "
S3 = 'a b [09/Mar/2024:10:00:00 +0000] 192.0.2.1 ann 1 REST.GET.OBJECT a "GET /a?{} HTTP/1.1" 200'
# Where a visitor's own text lies in the formats that tell fields apart by their text.
RISKS = [
    *(("auto", HAPROXY + '{{}} "GET /a', unit) for unit in ("a/1|", "a://|", "a ", "|")),
    ("auto", HAPROXY + '"GET /a HTTP/1.1" {}', "[11/"),
    *(("auto", S3, unit) for unit in ("Q", "a&")),
    ("auto", '192.0.2.1 - - "2025-03-11 10:00:00" /a 200 "{}x', '"2025-'),
    ("auto", "#Fields: {}x", "sc-content-a "),
]
MARKS = [*' "1x:,-\\[]@./%(\t?{;', '" "', "1.1.1.1", " - ", " : "]
SAMPLES = [
    *(
        ("auto", line)
        for format in all_formats()
        for sample in format.data.get("samples", ())
        for line in sample["lines"].splitlines()
    ),
    *[(MANY_FIELDS, START + " /a 1 2 80 4 5 + - h 200"), (LAST_IS_FREE, START + " /a 200 b")] * 9,
]


@pytest.fixture
def read(monkeypatch):
    """Read a line on the Python path, and return the verdict and all the steps that it took."""
    counted, count = [0], patterns._Runner._count

    def counting(runner, steps):
        counted[0] += steps
        count(runner, steps)

    def read(format, line):
        counted[0] = 0
        return LineReader(Dialect((format,))).read(line.encode()), counted[0]

    monkeypatch.setattr(patterns, "_tuned_match", lambda: None)
    monkeypatch.setattr(patterns._Runner, "_count", counting)
    return read


def assert_linear(read, format, make):
    (_, few), (_, many) = (read(format, make(size)) for size in (1000, 4000))
    assert many <= 5 * few + 20_000, make(20)
    assert many < 60 * len(make(4000)), make(20)


@pytest.mark.parametrize(("format", "line", "unit"), [*FINDS, *RISKS])
def test_the_lines_that_were_slow(read, format, line, unit):
    assert_linear(read, format, lambda size: line.replace("{}", unit * (size // len(unit))))


def test_a_long_last_field_is_still_read(read):
    assert read(LAST_IS_FREE, f"{START} /a 200 a b{'x' * 8000}")[0].agent == b"a b" + b"x" * 8000


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 5))])
def test_random_repeats(read, seed):
    rng = random.Random(seed)
    for format, line in rng.sample(SAMPLES, 40):
        at, unit = rng.randint(0, len(line)), "".join(rng.choices(MARKS, k=rng.randint(1, 3)))
        start, end = line[:at], line[at:]
        assert_linear(read, format, lambda n: start + unit * (n // len(unit)) + end)  # noqa: B023


def test_matching_is_given_up_at_a_limit(read):
    line = START + " /a" + " x :" * 2000 + " 20"
    verdict, steps = read(MANY_FIELDS, line)
    assert verdict == Rejection("too many steps to cut it into fields")
    assert steps < 2 * patterns.most_steps(len(line))


@pytest.mark.usefixtures("either_path")
def test_both_paths_go_on_after_such_lines():
    sound = COMBINED.format("curl")
    lines = [*[sound] * 20, COMBINED.format('" 1 ' * 16_000), sound, ""]
    done = run("logpp-parse", "--fields", "agent", stdin="\n".join(lines).encode())
    assert done.stdout.count(b"curl\n") == 21


PIECES = [
    *(
        "a",
        "B",
        "[ab]*+",
        "[^a]++",
        "[a-c]*",
        "b+?",
        ".*?",
        r"\d{2}",
        r"\W",
        "(a|ab|c)",
        "(?:ab?)*",
    ),
    *(
        "(b*)",
        "(?:(a)|b){0,3}",
        "(?=a|bc)",
        "(?!(?:a|b)*c)",
        "(?i:b[^a])",
        "(?:a[^b]*+){1,2}?",
        r"\Z",
    ),
    *("(?<=a|b)", "(?<![ab]c)", r"(?:\A|1)"),
]


@pytest.mark.parametrize("seed", range(3))
def test_programs_match_as_re_does(seed):
    rng = random.Random(seed)
    for _ in range(300):
        text = (rng.choice(["", "(?i)", r"\A"]) + "".join(rng.choices(PIECES, k=4))).encode()
        ours, theirs = patterns.Pattern(text, 0), re.compile(text)
        for line in (bytes(rng.choices(b"aaabbcAB1 ", k=rng.randrange(9))) for _ in range(20)):
            for how, program in (("match", ours.program), ("search", ours.search_program)):
                marks, match = patterns.run(program, line)[0], getattr(theirs, how)(line)
                spans = match and [end for span in match.regs[1:] for end in span]
                assert (marks and marks[2:]) == spans, (text, line)
                assert _scanner.match(*program, line) == marks


@pytest.mark.parametrize(
    "text", [rb"(?m)a", rb"(?L)a", rb"(a)\1", rb"(?<=a+)b", rb"a$", rb"(?:a*)*"]
)
def test_what_no_program_can_run_is_refused(text):
    with pytest.raises(Unsupported):
        patterns.Pattern(text, 0).match(b"a")
