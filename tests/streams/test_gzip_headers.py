"""A gzip member may have any of its header's optional fields, and a read may end anywhere."""

import gzip
import struct
import zlib

import pytest
from support import run

from logpp_filters.streams.compression import decompressed
from logpp_filters.streams.errors import DamagedInput
from logpp_filters.streams.sources import PIECE

LINE = b'192.0.2.1 - - [09/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "Firefox"\n'
CHECKSUM, EXTRA, NAME, COMMENT = 2, 4, 8, 16


def member(flags, name=b"access.log.1"):
    header = b"\x1f\x8b\x08" + bytes([flags]) + bytes(6)
    header += b"\6\0BC\2\0\0\0" * bool(flags & EXTRA)
    header += (name + b"\0") * bool(flags & NAME) + b"rotated\0" * bool(flags & COMMENT)
    header += struct.pack("<H", zlib.crc32(header) & 0xFFFF) * bool(flags & CHECKSUM)
    return header + gzip.compress(LINE)[10:]


def inflated(pieces):
    return b"".join(decompressed(pieces, "log", 50))


@pytest.mark.parametrize("flags", range(0, 32, 2))
def test_a_read_may_end_at_any_byte(flags):
    data = member(flags) * 2
    assert gzip.decompress(data) == LINE * 2
    for cut in range(1, len(data)):
        assert inflated([data[:cut], data[cut:]]) == LINE * 2, cut
    assert inflated(bytes([byte]) for byte in data) == LINE * 2


def test_a_file_whose_second_header_lies_across_two_reads(tmp_path):
    (tmp_path / "log.gz").write_bytes(member(0).ljust(PIECE - 14, b"\0") + member(NAME | COMMENT))
    assert run("logpp-parse", "--fields=doi", tmp_path / "log.gz").stdout == b"/a\n/a\n"


@pytest.mark.parametrize(
    ("pieces", "cause"),
    [
        ([member(NAME | COMMENT)[:25]], "truncated"),
        ([member(NAME | CHECKSUM).replace(b"access", b"excess")], "corrupt"),
        ([member(0), b"some text after the last member"], "corrupt"),
        ([member(NAME)[:10], *[b"x" * PIECE] * 9], "corrupt|truncated"),  # By isal's version.
    ],
)
def test_a_damaged_header_is_an_error(pieces, cause):
    with pytest.raises(DamagedInput, match=cause):
        inflated(pieces)
