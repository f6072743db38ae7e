"""A JSON report as text: a line for the header, and a line for each dataset.

That layout lets a finished report be cut into other parts without parsing its datasets.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, TypeAlias, TypeVar

import orjson

from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.output import gzip_member

Json: TypeAlias = dict[str, Any]
T = TypeVar("T")

MOST_DATASETS = 50_000  # In one upload.
BATCH = 256
_LONGEST_ENTRY = 1 << 28
_GZIPPED = 69
# The hub takes 16 MiB, gzipped. The rest is room for the batch with which a part gets full.
_FULL_PART = 12 << 20


def in_parts(items: Iterator[T], size: int | None) -> Iterator[Iterator[T]]:
    """Yield at least one part of at most `size` items. What is left unread goes to the next."""
    first = list(islice(items, 1))
    while True:
        yield islice(chain(first, items), size)
        if not (first := list(islice(items, 1))):
            return


def exception(code: int, message: str, data: str) -> Json:
    return {"code": code, "severity": "warning", "message": message, "data": data}


def json_text(header: Json, entries: Iterator[bytes], gzip: bool) -> Iterator[bytes]:
    """The hub knows a compressed report by exception 69, which must be the first."""
    exceptions = [exception(_GZIPPED, "Report is compressed using gzip", "unpack it to read it")]
    exceptions = exceptions * gzip + [e for e in header["exceptions"] if e["code"] != _GZIPPED]
    blocks = _json_blocks(header | {"exceptions": exceptions}, entries)
    return gzipped(blocks) if gzip else blocks


def hub_part(header: Json, entries: Iterator[bytes]) -> Iterator[bytes]:
    """Yield a gzipped report with as many of the entries as the hub takes. The rest stay unread."""
    size = 0

    def fitting() -> Iterator[bytes]:
        while size < _FULL_PART and (entry := next(entries, None)):
            yield entry

    for block in json_text(header, fitting(), gzip=True):
        size += len(block)
        yield block


def _json_blocks(header: Json, entries: Iterator[bytes]) -> Iterator[bytes]:
    yield b'{"report-header":%s,\n"report-datasets":[' % orjson.dumps(header)
    before = b"\n"
    while batch := list(islice(entries, BATCH)):
        yield before + b",\n".join(batch)
        before = b",\n"
    yield b"\n]}\n"


def gzipped(blocks: Iterable[bytes]) -> Iterator[bytes]:
    compress, finish = gzip_member()
    yield from map(compress, blocks)
    yield finish()


def read_back(paths: Sequence[str]) -> tuple[Json, Iterator[bytes]]:
    """Return the header and the entries of a report whose parts `json_text` wrote."""
    blocks = (block for path in paths for block in read_blocks(path, max_line=_LONGEST_ENTRY))
    lines = (line.removesuffix(b",") for block in blocks for line in block.split(b"\n"))
    header = orjson.loads(next(lines) + b"}")["report-header"]
    return header, (line for line in lines if line.startswith(b'{"dataset-'))
