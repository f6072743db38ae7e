"""Lists as people type them, with one entry on each line."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from logpp_filters.streams.errors import LogppError, excerpt, warn
from logpp_filters.streams.lines import read_lines
from logpp_filters.streams.sources import Source, source_name

# Invisible characters that come with pasted text: byte-order marks, direction marks and joiners.
_UNSEEN = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060]")
_QUOTED = re.compile("[\"'\u201c\u2018](.*)[\"'\u201d\u2019][,;]*")


class Entry(NamedTuple):
    place: str
    text: str

    def fault(self, cause: str) -> LogppError:
        shown = excerpt(self.text.encode(errors="surrogateescape"))
        return LogppError(f"{self.place}: {shown} {cause}")

    def doubt(self, cause: str) -> None:
        warn(f"warning: {self.fault(cause)}")


def entries(source: Source, comment: str = "#") -> Iterator[Entry]:
    """Yield each entry without its spaces, quotes and comment. `comment` is a pattern."""
    lines = ((n, part) for n, line in read_lines(source) for part in line.split(b"\r"))
    for number, line in lines:
        place = f"{source_name(source)}:{number}"
        text = _UNSEEN.sub("", line.decode(errors="surrogateescape")).replace("\xa0", " ")
        text = re.split(comment, text.strip(), maxsplit=1)[0].strip()
        if re.search("[\udc80-\udcff]", text):
            raise LogppError(f"{place}: not UTF-8; save the file as UTF-8")
        if text := quoted[1] if (quoted := _QUOTED.fullmatch(text)) else text:
            yield Entry(place, text)
