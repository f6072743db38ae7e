"""logpp-count --redirects: a key is counted under the record that it now redirects to."""

import gzip
import random
from collections import Counter

import pytest
from support import error, run, shell

PAIRS = "000000007\t000000012\n000000008\t000000012\n100000001\t000000003\n"
DAY = "2023-03-01"


def events(*keys):
    return "".join(f"{DAY}\t{key}\n" for key in keys).encode()


@pytest.fixture(params=["", "1"], ids=["tuned", "pure"])
def count(request, files):
    def counted(stdin, *args, pairs=PAIRS):
        args = ("--redirects", files.write("pairs", pairs), *(args or ("--by", "2")))
        done = run("logpp-count", *args, stdin=stdin, env={"LOGPP_PURE": request.param})
        return done.stdout.decode().replace(f"\t{DAY}\t", "=").splitlines()

    return counted


def test_a_key_keeps_its_spelling(count):
    keys = ["000000007", "000000012", "7", "8", "/Record/000000008", "100000001"]
    found = count(events(*keys))
    assert found == ["/Record/000000012=1", "000000003=1", "000000012=2", "12=2"]


def test_other_keys_stay(count):
    keys = ["000000009", "10.7/7", "17", "7.org", "77", "x7"]
    assert count(events(*keys)) == [f"{key}=1" for key in keys]
    assert count(events("7\t8"), "--by", "2,3") == ["12\t8=1"]
    assert count(events("7", "8"), "--by", "") == [f"{DAY}\t2"]
    assert count(events("7"), pairs="") == ["7=1"]


def test_the_minimum_applies_to_the_joined_count(count):
    assert count(events("7", "8", "9"), "--by", "2", "--min", "2") == ["12=2"]


def test_old_counts_can_be_moved(count):
    assert count(f"12\t{DAY}\t5\n7\t{DAY}\t4\n".encode(), "--sum") == ["12=9"]


def test_a_chain_is_followed(count):
    assert count(events("1", "2", "3", "5"), pairs="2\t3\n1\t2\n3\t4\n5\t1\n") == ["4=4"]


@pytest.mark.parametrize(
    "pairs",
    [
        pytest.param(PAIRS.replace("\n", "\r\n\r\n").encode("utf-8-sig"), id="BOM, CRLF"),
        pytest.param(PAIRS.encode("utf-16"), id="UTF-16"),
        pytest.param(gzip.compress(PAIRS.encode()), id="gzip"),
        pytest.param("7 12\n8 12\n100000001 3", id="typed"),
    ],
)
def test_the_file_reads_the_same_however_it_was_saved(pairs, count):
    assert count(events("7", "8", "100000001"), pairs=pairs) == ["000000003=1", "12=2"]


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ("7\t8\n7,9\n", "pairs:2: expected two record ids"),
        ("7\t8\n7\t9\n", "pairs:2: record 7 has two targets"),
        ("7\t8\n8\t7\n", "form a loop"),
        ("000000007\t00000001", "pairs:1: truncated"),
        ("000000007\t1000", "pairs:1: truncated"),
        (PAIRS[:-3], "pairs:3: truncated"),
    ],
)
def test_a_bad_file_is_an_error(pairs, cause, files):
    path = files.write("pairs", pairs)
    assert cause in error("logpp-count", "--by", "2", "--redirects", path, stdin=events("7"))


def test_many_keys_in_little_memory(count):
    rng = random.Random(1)
    targets = {old: rng.randrange(50_000) * 2 for old in range(1, 100_000, 4)}
    keys = [rng.randrange(100_000) for _ in range(100_000)]
    pairs = "".join(f"{old:09}\t{new:09}\n" for old, new in targets.items())
    stdin = events(*(f"{key:09}" for key in keys))
    expected = sorted(Counter(targets.get(key, key) for key in keys).items())
    found = count(stdin, "--by", "2", "--max-memory", "1M", pairs=pairs)
    assert found == [f"{key:09}={number}" for key, number in expected]


def test_from_dumps_to_counts(files):
    files.dump(202301, [("a", 7), ("b", 12)])
    files.dump(202302, [("a", 12), ("b", 12)])
    files.write("views", events("000000007", "000000012"))
    script = "logpp-history archive/* | logpp-redirects | logpp-count --by 2 --redirects - views"
    assert shell(script, files.directory).stdout.decode() == f"000000012\t{DAY}\t2\n"
