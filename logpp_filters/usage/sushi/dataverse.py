"""What is particular to Dataverse: the spellings of its ids, and the files that it imports."""

import os
import re
from collections.abc import Sequence

from logpp_filters.usage.sushi.files import Numbering, write_parts
from logpp_filters.usage.sushi.parts import in_parts, json_text, read_back

# The start of an id that is no DOI: a Handle's address, a bare Handle, or a scheme such as hdl:.
_OTHER_ID = re.compile(
    rb'"dataset-id":\[\{"type":"(?:uri","value":"(?i:https?://hdl\.handle\.net/)'
    rb'|proprietary","value":"(?:(?=\d[\d.]*/)|([A-Za-z]+):))'
)
# Dataverse finds a Handle or a PermaLink in any letter case.
_IN_ANY_CASE = re.compile(rb"(?i)(perma:)|hdl:|https?://hdl\.handle\.net/|(?=\d[\d.]*/)")


def common_name(name: bytes) -> bytes:
    """Return one name for all the spellings that Dataverse takes for the same dataset.

    With two entries for a dataset, the importer would replace the first's counts by the second's.
    """
    if name.startswith(b"10.") or not (match := _IN_ANY_CASE.match(name)):
        return name  # All spellings of a DOI have one name already.
    return (b"perma:" if match[1] else b"hdl:") + name[match.end() :].lower()


def part_names(output: str) -> Numbering:
    """Dataverse's cron script imports OUTPUT.json.0, OUTPUT.json.1 and so on."""
    directory, name = os.path.split(output.removesuffix(".json"))
    return Numbering(directory or os.curdir, f"{name}.json.", first=0, digits=1)


def write_for_import(report: Sequence[str], output: str, size: int) -> None:
    """Write the report that is in these files again, as plain parts with Dataverse's ids."""
    header, entries = read_back(report)
    parts = in_parts((_OTHER_ID.sub(_scheme_as_type, entry) for entry in entries), size)
    write_parts(part_names(output), (json_text(header, part, gzip=False) for part in parts))


def _scheme_as_type(match: re.Match[bytes]) -> bytes:
    """The importer looks a dataset up as TYPE:VALUE. The hub's schema refuses these types."""
    return b'"dataset-id":[{"type":"%s","value":"' % (match[1] or b"hdl").lower()
