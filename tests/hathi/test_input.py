"""Dumps and histories as they really come: odd, damaged or wrong."""

import gzip
import json
import signal
import subprocess

import pytest
from support import BIN, error, run, shell

from logpp_filters.hathi import History, records
from logpp_filters.streams.errors import LogppError

ITEMS = [(f"mdp.{n}", 100 + n // 2) for n in range(20)]
HEADER = "htid\taccess\trights\tht_bib_key\tdescription\ttitle\n"
MONTH = ("--month", "202302")


@pytest.fixture
def previous(files):
    history = History()
    history.add(files.dump(202301, ITEMS))
    history.save(files.directory / "202301.ndj.gz")
    return files.directory / "202301.ndj.gz"


def refused(*args, **options):
    """Return the one line of error, having seen that nothing was written."""
    done = run(*args, status=1, **options)
    assert done.stdout == b""
    (line,) = done.stderr.decode().splitlines()
    return line


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(lambda text: (HEADER + text).encode(), id="header"),
        pytest.param(lambda text: (HEADER.upper() + text).encode("utf-8-sig"), id="BOM, HEADER"),
        pytest.param(lambda text: text.encode("utf-8-sig"), id="BOM"),
        pytest.param(lambda text: text.replace("mdp.9", "\ufeffmdp.9").encode(), id="joined BOM"),
        pytest.param(lambda text: text.replace("\n", "\r\n").encode(), id="CRLF"),
        pytest.param(lambda text: text.replace("\n", "\r").encode(), id="CR"),
        pytest.param(lambda text: text.encode("utf-16"), id="UTF-16"),
        pytest.param(lambda text: text.replace("\n", "\n\n\t\t\n").encode(), id="blank lines"),
        pytest.param(lambda text: text.replace("\t", " \t ").encode(), id="padding"),
        pytest.param(lambda text: text.replace("\t000000", "\t").encode(), id="no zeros"),
        pytest.param(lambda text: text.replace("title", 'é\r"').encode("latin-1"), id="Latin-1"),
        pytest.param(lambda text: text.replace("\tv.1\tA title", "").encode(), id="4 columns"),
        pytest.param(lambda text: gzip.compress(text.encode()), id="gzip"),
    ],
)
def test_a_dump_reads_the_same_however_it_was_saved(saved, files, previous):
    done = run("logpp-history", "--month", "202301", stdin=saved(files.text(ITEMS)))
    assert (done.stdout, done.stderr) == (gzip.decompress(previous.read_bytes()), b"")


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"), id="Windows"),
        pytest.param(lambda text: text.replace('":', '": ').encode("utf-8-sig"), id="spaces"),
        pytest.param(lambda text: text.replace(":100,", ':"000000100",').encode(), id="string id"),
        pytest.param(lambda text: text.replace(":202301", ':"202301"').encode(), id="string month"),
        pytest.param(lambda text: text.replace("mdp", "\\u006ddp").encode(), id="escapes"),
        pytest.param(lambda text: (text + text).encode()[:-1], id="twice, no last newline"),
    ],
)
def test_a_history_reads_the_same_however_it_was_saved(saved, files, previous):
    text, dump = gzip.decompress(previous.read_bytes()).decode(), files.dump(202302, ITEMS[1:])
    expected = run("logpp-history", "--previous", previous, dump).stdout
    assert run("logpp-history", "--previous", "-", dump, stdin=saved(text)).stdout == expected


def test_two_lines_for_one_record_are_joined(files):
    lines = [
        files.line("007", 202301, {"a": (202212, 202301), "b": (202301, 202301)}),
        files.line(8, 202302, {"b": (202302, 202302)}),
        files.line(7, 202302, {"a": (202302, 202302)}),
    ]
    history = History.load(lines)
    joined = files.line(7, 202302, {"a": (202212, 202302), "b": (202301, 202301)})
    assert b"".join(history.dump()) == joined + lines[1]
    assert list(history.redirects()) == []


def test_a_record_without_entries_is_kept(files):
    empty = files.line(1, 202212, {})
    history = History.load([empty, files.line(2, 202301, {})])
    history.add(files.dump(202302, [("a", 2)]))
    assert b"".join(history.dump()) == empty + files.line(2, 202302, {"a": (202302, 202302)})
    assert list(history.missing()) == list(history.redirects()) == []


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"x.1\ta\tb\tnone\tc", "no numeric record id"),
        (b"x.1\ta\tb\t\tc", "no numeric record id"),
        (b"x.1\ta\tb\t-5\tc", "no numeric record id"),
        (b"x.1\ta\tb\t1_0\tc", "no numeric record id"),
        (b"x.1\ta\tb\t1.2E+8\tc", "no numeric record id"),
        (b"x.1\ta\tb\t" + b"9" * 19 + b"\tc", "over 18 digits"),
        (b"x.1,a,b,5,c", "fewer than 4 tab-separated columns"),
        (b"\ta\tb\t5\tc", "no item id"),
        (b"x" * 256 + b"\ta\tb\t5\tc", "over 255 bytes"),
        (b"x.\xe9\ta\tb\t5\tc", "not UTF-8"),
        (b'"x.1"\ta\tb\t5\tc', "in quotes"),
        (b'"x.1"\t"a"\t"b"\t"5"\t"c"', "in quotes"),
        (b'of a title"\ta\tb\t0\tc', "in quotes"),
    ],
    ids=range(13),
)
def test_bad_lines_are_rejected_and_counted(line, cause, files, previous):
    text = files.text(ITEMS).encode() + line + b"\n" + line + b"\n"
    done = run("logpp-history", "--month", "202301", stdin=text)
    assert done.stdout == gzip.decompress(previous.read_bytes())
    (message,) = done.stderr.decode().splitlines()
    assert "<stdin>:21: " in message and cause in message and "2 lines rejected" in message


@pytest.mark.parametrize("damaged", ["z\tx\tx\t\n", "z\n", '"z"\tx\tx\t7\n'])
def test_no_redirect_rests_on_a_damaged_line(damaged, tmp_path):
    def dump(month, *lines):
        text = "".join([*(f"mdp.{n}\tx\tx\t{100 + n}\n" for n in range(30)), *lines])
        (tmp_path / f"archive/hathi_full_{month}01.txt").write_text(text)
        run("logpp-hathi", tmp_path)
        return (tmp_path / f"redirects/redirects_{month}.txt").read_text()

    (tmp_path / "archive").mkdir()
    dump(202301, "a\tx\tx\t7\n", "z\tx\tx\t7\n")
    assert dump(202302, "a\tx\tx\t12\n", damaged) == ""
    assert dump(202303, "a\tx\tx\t12\n", "z\tx\tx\t12\n", damaged) == "000000007\t000000012\n"


def test_line_numbers_hold_past_the_first_block(files):
    text = files.text((f"mdp.{n}", n) for n in range(20_000)).encode()
    done = run("logpp-history", *MONTH, stdin=text + b"\nbad\n")
    assert b"<stdin>:20002: " in done.stderr
    assert "<stdin>:20002: " in refused("logpp-redirects", stdin=done.stdout + b"\nbad\n")


def test_an_item_on_two_records_is_reported(files, previous):
    dump = files.dump(202302, [*ITEMS, *ITEMS[:3], *((item, 7) for item, _ in ITEMS[:12])])
    lines = run("logpp-history", "--previous", previous, dump).stderr.decode().splitlines()
    assert lines[0].endswith("item mdp.0 is on 2 records: 000000007, 000000100")
    assert len(lines) == 11 and lines[-1].endswith("12 items in all are on more than one record")


def test_more_than_a_tenth_fewer_items_needs_force(files, previous):
    run("logpp-history", "--previous", previous, files.dump(202302, ITEMS[2:]))
    dump = files.dump(202302, ITEMS[3:] * 2)  # Repeated lines do not make up the number.
    message = refused("logpp-history", "--previous", previous, dump)
    assert "17 items, more than 10% fewer than the 20 of 202301" in message
    assert "--force" in refused("logpp-history", files.dump(202301, ITEMS), dump)
    assert run("logpp-history", "--previous", previous, "--force", dump).stdout


def test_only_the_month_before_counts_for_shrinking(files):
    dumps = [files.dump(202301 + n, ITEMS[: 20 - n]) for n in range(6)]
    history = run("logpp-history", *dumps[:-1]).stdout
    assert run("logpp-history", "--previous", "-", dumps[-1], stdin=history).stdout


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("hathi_full_20221201.txt.gz", "202212 is older than the history"),
        ("hathi_full_20230115.txt.gz", "already has 202301"),
        ("hathi_upd_20230202.txt.gz", "update file"),
        ("HATHI_UPD_20230202.TXT", "update file"),
    ],
)
def test_the_wrong_dump_is_refused_even_with_force(name, cause, files, previous):
    dump = files.write(name, files.text(ITEMS))
    assert cause in refused("logpp-history", "--force", "--previous", previous, dump)


def test_the_month_comes_from_the_last_part_of_the_path(files):
    dump = files.write("hathi_upd_20190101/hathi_full_20230501.txt", files.text(ITEMS[:1]))
    assert json.loads(run("logpp-history", dump).stdout)["mrs"] == 202305
    nameless = files.write("hathi_full_20190101/dump.txt", files.text(ITEMS[:1]))
    assert "no month in the name" in error("logpp-history", nameless, status=2)
    assert json.loads(run("logpp-history", *MONTH, nameless).stdout)["mrs"] == 202302
    assert "name says 202305" in error("logpp-history", *MONTH, dump, status=2)
    assert "both for 202305" in error("logpp-history", dump, files.dump(202305, ITEMS))


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ([], "--month"),
        (["--month", "202313"], "not a month"),
        ([*MONTH, "a", "b"], "for one dump"),
        ([*MONTH, "--previous", "-"], "stdin cannot be both"),
    ],
)
def test_wrong_usage(args, cause):
    assert cause in error("logpp-history", *args, status=2)


def test_a_truncated_dump_writes_nothing(files, previous):
    text, command = files.text(ITEMS).encode(), ("logpp-history", "--previous", previous, *MONTH)
    four_columns = text.replace(b"\tv.1\tA title", b"")
    for cut in (gzip.compress(text)[:-4], text[:-9], text[:-15], text[:-30], four_columns[:-2]):
        assert "truncated" in refused(*command, "--force", stdin=cut)
    assert "empty" in refused(*command, "--force", stdin=HEADER.encode())
    assert "not a hathifile" in refused(*command, "--force", stdin=text.replace(b"\t", b";"))
    done = run(*command, stdin=text[:-1])
    assert done.stdout == run(*command, stdin=text).stdout
    assert b"the last line has no newline" in done.stderr


def test_no_cut_within_a_line_passes_for_a_dump(files, previous):
    text = files.text(ITEMS).encode()
    start = len(files.text(ITEMS[:18]))  # From here on, too few items go for the 10% check.
    for cut in range(start + 1, len(files.text(ITEMS[:19]))):
        with pytest.raises(LogppError, match="truncated"):
            History.load(previous).add([text[:cut]], 202302)


def test_a_smaller_dump_without_a_last_newline_needs_a_checksum_or_force(files, previous):
    text, command = files.text(ITEMS[1:]).encode(), ("logpp-history", "--previous", previous)
    whole = run(*command, *MONTH, stdin=text).stdout
    assert "--force" in refused(*command, *MONTH, stdin=text[:-1])
    assert run(*command, *MONTH, "--force", stdin=text[:-1]).stdout == whole
    assert run(*command, *MONTH, stdin=gzip.compress(text[:-1])).stdout == whole


def test_a_truncated_history_writes_nothing(files, previous):
    packed, dump = previous.read_bytes(), files.dump(202302, ITEMS)
    for cut in (packed[:-4], packed[:-40], gzip.decompress(packed)[:-2]):
        assert "truncated" in refused("logpp-history", "--previous", "-", dump, stdin=cut)
        assert "truncated" in refused("logpp-redirects", stdin=cut)
    assert "empty" in refused("logpp-history", "--previous", "-", dump)
    assert "empty" in refused("logpp-redirects")


def test_no_cut_or_splice_of_a_line_passes_for_a_record(files):
    line = files.line(7, 202302, {"a": (202301, 202302), "b": (202301, 202301)})
    for cut in range(1, len(line) - 1):
        for damaged in (line[:cut], line[:cut] + b"\n" + line, line + line[cut:]):
            with pytest.raises(LogppError, match=r"<stream>:[12]: "):
                History.load([damaged])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"recid":7', b'"recid":"x7"', "recid is not a number"),
        (b'"recid":7', b'"recid":-7', "recid is not a number"),
        (b'"recid":7', b'"recid":7.5', "recid is not a number"),
        (b'"recid"', b'"id"', "'recid' is missing"),
        (b'"mrs":202302', b'"mrs":202313', "not a month"),
        (b'"mrs":202302', b'"mrs":null', "not a month"),
        (b'"mrs":202302', b'"mrs":202301', "is after its record's mrs"),
        (b'"app":202301', b'"app":[]', "not a history record"),
        (b'{"a":', b'{"a\\nb":', "newline"),
        (b'{"a":', b'{"\xff":', "not a history's JSON"),
        (b"7", b"[" * 100_000, "not a history's JSON"),
    ],
    ids=range(11),
)
def test_a_bad_record_is_an_error(old, new, cause, files):
    line = files.line(7, 202302, {"a": (202301, 202302)})
    message = refused("logpp-redirects", stdin=line + line.replace(old, new))
    assert "<stdin>:2: " in message and cause in message


def test_a_missing_file_is_named(files, previous):
    dump = files.directory / "hathi_full_20230201.txt.gz"
    assert f"{dump}: No such file" in refused("logpp-history", "--previous", previous, dump)


def test_a_record_over_the_limit_is_refused(files):
    text = files.text((f"mdp.{n}", 7) for n in range(records.MAX_RECORD_ITEMS + 1)).encode()
    assert "000000007 has over 200,000 items" in refused("logpp-history", *MONTH, stdin=text)


@pytest.mark.slow
def test_a_run_that_fails_part_way_leaves_no_history_on_stdout(files):
    full = dict.fromkeys(map(str, range(records.MAX_RECORD_ITEMS)), (202301, 202301))
    history = files.line(9999, 202301, full)
    dump = files.dump(202302, ((f"mdp.{n}", n) for n in range(10_000)))
    done = run("logpp-history", "--force", "--previous", "-", dump, stdin=history, status=1)
    assert b"000009999 has over 200,000 items" in done.stderr
    assert "truncated" in refused("logpp-redirects", stdin=done.stdout)


def test_a_failed_add_changes_nothing_and_save_never_overwrites(files, previous):
    history, before = History.load(previous), previous.read_bytes()
    with pytest.raises(LogppError, match="fewer"):
        history.add(files.dump(202302, ITEMS[:5]))
    assert (history.month, b"".join(history.dump())) == (202301, gzip.decompress(before))
    history.add(files.dump(202302, ITEMS))
    with pytest.raises(FileExistsError):
        history.save(previous)
    assert previous.read_bytes() == before


def test_a_closed_pipe_ends_it_quietly(files):
    dump = files.dump(202301, ((f"mdp.{n}", n) for n in range(30_000)))
    assert shell(f"logpp-history {dump} | head -c 1", status=141).stderr == b""


def test_an_interrupt_ends_both_processes(files, previous):
    command = [BIN / "logpp-history", "--previous", previous, *MONTH]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as process:
        process.stdin.write(files.text(ITEMS).encode() * 3000)  # More than a pipe holds.
        process.stdin.flush()
        process.terminate()
        assert (process.stdout.read(), process.stderr.read()) == (b"", b"")
    assert process.returncode == -signal.SIGTERM


def test_no_room_to_spill_names_tmpdir(files):
    dump, nowhere = files.dump(202301, ITEMS), {"TMPDIR": str(files.directory / "absent")}
    assert "set TMPDIR" in refused("logpp-history", dump, env=nowhere)
