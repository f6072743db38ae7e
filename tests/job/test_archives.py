"""Logs in zstd, zip and tar: as files, on stdin, and in a base."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile

import pytest
from bases import assert_holds, events, put, status, stream, update
from support import error, run, shell

from logpp_filters.streams import archives
from logpp_filters.streams.errors import DamagedInput

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

FIRST, SECOND = stream(1, 300), stream(2, 200)
LONG_NAME = "deep/" * 40 + "b.log.gz"
# The first has no last newline, which must not glue it to the next.
FILES = [
    ("a.log", b"".join(FIRST)[:-1]),
    ("README.txt", b"Our logs.\n"),
    ("__MACOSX/._a.log", b"\0\5\26\7"),
    (LONG_NAME, gzip.compress(b"".join(SECOND))),
]


def tar(files=FILES, format=tarfile.GNU_FORMAT):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=format) as archive:
        link = tarfile.TarInfo("passwords")
        link.type, link.linkname = tarfile.SYMTYPE, "/etc/" + "x" * 200
        archive.addfile(link)
        for name, content in files:
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


def zipped(files=FILES):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.mkdir("deep")
        for name, content in files:
            archive.writestr(name, content)
    return packed.getvalue()


PACKED = {
    "zst": zstd.compress(b"".join(FIRST)) + zstd.compress(b"".join(SECOND)),
    "padded xz": lzma.compress(b"".join(FIRST)) + bytes(4) + lzma.compress(b"".join(SECOND)),
    "pzstd": b"\x50\x2a\x4d\x18\0\0\0\0" + zstd.compress(b"".join(FIRST + SECOND)),
    "tar": tar(),
    "pax": tar(format=tarfile.PAX_FORMAT),
    "joined": tar(FILES[:1]) + tar(FILES[1:]),
    "tgz": gzip.compress(tar()),
    "tar.zst": zstd.compress(tar()),
    "zip": zipped(),
    "nested": zipped([("x.tar", tar([FILES[0], ("y.zip", zipped(FILES[1:]))]))]),
}


@pytest.mark.parametrize("kind", PACKED)
def test_as_a_file_and_on_stdin(kind, tmp_path):
    expected = run("logpp-parse", stdin=b"".join(FIRST + SECOND)).stdout
    (tmp_path / "logs").write_bytes(PACKED[kind])
    for done in (run("logpp-parse", tmp_path / "logs"), run("logpp-parse", stdin=PACKED[kind])):
        assert (done.stdout, done.stderr) == (expected, b"")


@pytest.mark.parametrize("kind", ["zst", "tar", "tgz", "zip"])
def test_a_cut_one_is_an_error(kind):
    whole = PACKED[kind].rstrip(b"\0") if kind == "tar" else PACKED[kind]
    for size in (len(whole) // 2, len(whole) - 3):
        assert "truncated" in error("logpp-parse", stdin=whole[:size])


def test_a_tar_archive_that_ends_between_files_or_has_a_bad_header():
    packed = tar([("a", b"".join(FIRST)), ("second", b"".join(SECOND))])
    at = packed.index(b"second\0")
    assert "truncated tar" in error("logpp-parse", stdin=packed[:at])
    assert "corrupt tar" in error("logpp-parse", stdin=packed.replace(b"second\0", b"secone\0"))


def test_a_file_that_is_no_log_is_named_and_the_others_are_read():
    done = run("logpp-parse", stdin=zipped([("notes.doc", b"words\n"), *FILES]), status=1)
    assert done.stdout.count(b"\n") == 500
    assert b"<stdin>/notes.doc: no line is a log line" in done.stderr


@pytest.mark.parametrize("option", ["--format=v7", "--label=March"])
def test_a_tar_archive_that_does_not_start_with_ustar(tmp_path, option):
    (tmp_path / "a.log").write_bytes(b"".join(FIRST))
    done = shell(f"tar {option} -cf - a.log | logpp-parse --strict", tmp_path)
    assert done.stdout.count(b"\n") == 300


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(FILES[:1]) + zipped(FILES[1:]), "several zip archives were joined"),
        (zipped(FILES) + zipped([]), "several zip archives were joined"),
        (b"".join(FIRST).decode().encode("utf-16") + SECOND[0] * 2, "mixes two encodings"),
        (b"".join(FIRST).decode().encode("utf-16-le"), "UTF-16 with no byte order mark"),
        (b"".join(FIRST).decode().encode("utf-16-be"), "UTF-16 with no byte order mark"),
        (bz2.compress(FIRST[0]) + b"X" + bz2.compress(FIRST[1]), "corrupt bzip2"),
        (lzma.compress(FIRST[0]) + FIRST[1], "corrupt xz"),
        (gzip.compress(FIRST[0]) + FIRST[1], "corrupt gzip"),
        (zstd.compress(FIRST[0]) + FIRST[1], "corrupt zstd"),
    ],
    ids=["zips", "empty zip", "encodings", "le", "be", "bzip2", "xz", "gzip", "zstd"],
)
def test_what_could_be_read_only_in_part(content, cause):
    assert cause in error("logpp-parse", stdin=content)


def test_the_limit_on_nesting():
    assert "nested over 3 deep" in error("logpp-parse", stdin=tar([("n", PACKED["nested"])]))


@pytest.mark.parametrize("pack", [zipped, tar])
def test_nested_files_are_counted_ahead_of_their_reader(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_WORTH_COUNTING", 5)
    inner = pack([(f"{n}.log", FIRST[n]) for n in range(10)])
    (path := tmp_path / "x").write_bytes(pack([(str(n), inner) for n in range(10)]))
    monkeypatch.setattr(archives, "MOST_MEMBERS", 110)
    assert len(list(archives.members(path, bool))) == 100
    monkeypatch.setattr(archives, "MOST_MEMBERS", 109)
    read = []
    with pytest.raises(DamagedInput, match="over 109 files"):
        read.extend(archives.members(path, bool))
    assert len(read) == 5


def test_counting_ahead_keeps_the_files_before_damage(tmp_path):
    (tmp_path / "x").write_bytes(tar([(str(n), FIRST[0]) for n in range(1100)])[: 1024 * 1052])
    done = run("logpp-parse", tmp_path / "x", status=1)
    assert done.stdout.count(b"\n") > 1040
    assert b"truncated tar" in done.stderr


@pytest.mark.slow
def test_a_million_files_in_nested_zips(tmp_path):
    packed = FIRST[0]
    for _ in range(3):
        packed = zipped([(str(n), packed) for n in range(100)])
    path = put(tmp_path, "a.zip", packed)
    done = run("logpp-parse", path, status=1)
    assert done.stdout.count(b"\n") == 1000
    assert b"a.zip: over 100,000 files; unpack it" in done.stderr
    assert "logs/a.zip: not counted: over 100,000 files" in update(tmp_path, status=1)


def test_other_filters_refuse_archives():
    assert "a zip archive; unpack it" in error("logpp-count", stdin=PACKED["zip"])


@pytest.mark.parametrize("kind", ["zst", "tgz", "nested"])
def test_an_archive_beside_its_files_counts_once(kind, tmp_path):
    archive = put(tmp_path, "old", PACKED[kind])
    assert update(tmp_path) == ""
    assert_holds(tmp_path, FIRST + SECOND)
    assert not status(tmp_path)["pending"]
    ledger = (tmp_path / "ledger/ledger.json").read_bytes()
    assert update(tmp_path) == ""
    assert (tmp_path / "ledger/ledger.json").read_bytes() == ledger
    update(tmp_path, "--rebuild=2024-01")
    put(tmp_path, "a.log", FIRST)
    put(tmp_path, "b.log", SECOND)
    update(tmp_path)
    archive.unlink()
    update(tmp_path)
    assert_holds(tmp_path, FIRST + SECOND)
    run("logpp", "check", tmp_path)


@pytest.mark.slow
def test_each_file_in_an_archive_is_a_log_of_its_own(tmp_path):
    put(tmp_path, "x.tar", tar([*FILES, ("junk", b"words\n")]))
    for _ in range(3):
        assert "logs/x.tar/junk: not counted" in update(tmp_path, status=1)
    assert events(tmp_path) == 500
    (tmp_path / "logpp.toml").write_text('ignore = ["junk"]\n')
    update(tmp_path)
    report = status(tmp_path)
    assert [log["log"] for log in report["logs"]] == ["logs/x.tar/a.log", f"logs/x.tar/{LONG_NAME}"]
    assert {file["file"]: file["reason"] for file in report["passed_over"]} == {
        "logs/x.tar/README.txt": "a README",
        "logs/x.tar/__MACOSX/._a.log": "a hidden file",
        "logs/x.tar/junk": "ignored by logpp.toml",
    }
    run("logpp", "forget", tmp_path, "x.tar/a.log")
    assert_holds(tmp_path, SECOND)
    run("logpp", "forget", tmp_path, "x.tar")
    assert events(tmp_path) == 0
    run("logpp", "forget", "--undo", tmp_path, "x.tar")
    put(tmp_path, "x.tar", tar([*FILES, ("a.log", b"".join(more := stream(3, 50)))]))
    update(tmp_path)
    assert_holds(tmp_path, FIRST + SECOND + more)


def test_names_in_an_archive_never_become_paths(tmp_path):
    base, names = tmp_path / "base", ["../../out", str(tmp_path / "out"), "a\nb", ".."]
    put(base, "x", tar([(n, b"".join(stream(s, 20)) + b"junk\n") for s, n in enumerate(names)]))
    update(base)
    assert events(base) == 80
    assert list(tmp_path.iterdir()) == [base]
    assert len([*base.glob("rejected/*.gz")]) == 4


def test_a_damaged_archive_counts_only_with_salvage(tmp_path):
    packed = gzip.compress(tar([FILES[0], ("b.log", b"".join(SECOND))]))
    put(tmp_path, "x.tgz", packed[:-1000])
    assert "logs/x.tgz: not counted: truncated gzip data" in update(tmp_path, status=1)
    assert events(tmp_path) == 0
    assert "salvaged 2 logs" in update(tmp_path, "--salvage")
    assert 300 < events(tmp_path) < 500
    assert update(tmp_path) == ""
    put(tmp_path, "x.tgz", packed)
    update(tmp_path)
    assert_holds(tmp_path, FIRST + SECOND)


@pytest.mark.parametrize("content", [b"".join(FIRST), tar()], ids=["log", "tar"])
def test_text_that_fails_its_checksum_is_not_salvaged(content, tmp_path):
    put(tmp_path, "x", gzip.compress(content, 0).replace(b"10.5555/", b"10.5554/", 1))
    assert "any of its lines may be wrong" in update(tmp_path, "--salvage", status=1)
    assert events(tmp_path) == 0


def test_small_logs_that_share_only_their_headers(tmp_path):
    header = b"#Version: 1.0\n#Software: IIS\n#Fields: date time cs-method cs-uri-stem sc-status\n"
    for round in range(2):
        for n in range(4):
            rows = [b"2024-03-09 1%d:0%d:0%d GET /a 200\n" % (round, n, row) for row in range(n)]
            put(tmp_path, f"{round}-{n}.log", [header, *rows])
        update(tmp_path)
    assert events(tmp_path) == 12
    put(tmp_path, "0-1.log", [header, b"2024-03-09 20:00:00 GET /a 200\n"])  # It was rotated.
    update(tmp_path)
    assert events(tmp_path) == 13
