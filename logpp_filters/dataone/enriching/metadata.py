"""What an object's system metadata adds to its events."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from urllib.parse import quote
from xml.etree.ElementTree import Element

from logpp_filters.dataone.failures import OnFailure
from logpp_filters.dataone.records import MAX_TEXT, Fields
from logpp_filters.dataone.remote.credentials import Connection
from logpp_filters.dataone.remote.protocol import Service, local_name, parse_xml, subjects, text
from logpp_filters.dataone.remote.threads import interleaved
from logpp_filters.dataone.remote.web import MAX_REPLY, RemoteError, TransientError
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.sources import Source, raw_pieces, source_name

UNKNOWN: Fields = {"isPublic": False}
_JOBS = 4
# After this many failures in a row the server is taken to be down for the rest of the run.
_MOST_FAILURES = 8


class Metadata:
    """A server of system metadata: a Coordinating Node, or the Member Node itself.

    A Member Node has no list of object formats. To get formatType from a Member Node, give as
    `formats` a file with that list, or a Coordinating Node to ask for the list.
    """

    def __init__(
        self, url: str, connection: Connection, formats: "Source | Metadata | None" = None
    ) -> None:
        self.service = Service(url, connection)
        self._formats = formats if isinstance(formats, Metadata | None) else _read_formats(formats)
        self._failures_in_a_row = 0
        self._given_up = False

    def fetch(self, pids: Iterable[str], on_failure: OnFailure) -> dict[str, Fields]:
        """Return each object's fields, or UNKNOWN. A pid whose request failed is left out."""
        pids = list(pids)
        if not pids or self._given_up:
            return {}
        try:
            types = self._format_types
        except RemoteError as error:
            self._given_up = True
            on_failure(f"{error}; objects count as private until their metadata is known")
            return {}
        found = {}
        for pid, result in interleaved((self._fetch_one(pid, types) for pid in pids), _JOBS):
            if isinstance(result, RemoteError):
                on_failure(str(result))
                self._failures_in_a_row += isinstance(result, TransientError)
                self._failures_in_a_row += _MOST_FAILURES * result.name.startswith("Invalid")
            else:
                found[pid], self._failures_in_a_row = result, 0
            if self._failures_in_a_row >= _MOST_FAILURES:
                self._given_up = True
                on_failure(
                    f"{self.service.url}: this run will not ask this server for more metadata"
                )
                break
        return found

    def typed(self, formats: list[str]) -> tuple[str, ...]:
        """Return the formats, among these, for which the list of formats gives a type."""
        if not formats or self._given_up:
            return ()
        if self._formats is None and local_name(self.service.description()) != "nodeList":
            return ()
        return tuple(filter(self._format_types.get, formats))

    @cached_property
    def _format_types(self) -> dict[str, str]:
        description = self.service.description()
        if isinstance(self._formats, Metadata):
            return self._formats._format_types
        if self._formats is not None:
            return self._formats
        if local_name(description) == "nodeList":
            return _types(self.service.get("formats", "objectFormatList"))
        warn(
            f"{self.service.url}: events get no formatType, as a Member Node has no list of "
            "formats; give a copy of a Coordinating Node's list as --formats, or as formats in "
            "the site's TOML file"
        )
        return {}

    def _fetch_one(
        self, pid: str, types: dict[str, str]
    ) -> Iterator[tuple[str, Fields | RemoteError]]:
        result: Fields | RemoteError = UNKNOWN
        try:
            if pid not in (".", ".."):  # No URL can name these.
                document = self.service.get(f"meta/{quote(pid, safe='')}", "systemMetadata")
                result = object_fields(document, types)
        except RemoteError as error:
            if error.name not in ("NotFound", "NotAuthorized", "InvalidRequest"):
                result = error
        yield pid, result


def object_fields(document: Element, format_types: dict[str, str]) -> Fields:
    """Return the fields that a systemMetadata document gives an event."""
    holder, format_id = text(document, "rightsHolder"), text(document, "formatId")
    readers = {holder}
    for rule in document.iterfind("accessPolicy/allow"):
        granted = {(permission.text or "").strip() for permission in rule.iterfind("permission")}
        if granted & {"read", "write", "changePermission"}:
            readers.update(subjects(rule))
    texts = {
        "seriesId": text(document, "seriesId"),
        "formatId": format_id,
        "formatType": format_types.get(format_id, ""),
        "rightsHolder": holder,
    }
    fields: Fields = {name: value for name, value in texts.items() if 0 < len(value) <= MAX_TEXT}
    with suppress(ValueError):
        if 0 <= (size := int(text(document, "size"))) < 1 << 63:
            fields["size"] = size
    if listed := sorted(reader for reader in readers if 0 < len(reader) <= MAX_TEXT):
        fields["readPermission"] = tuple(listed)
    return fields | {"isPublic": "public" in readers}


def _types(formats: Element) -> dict[str, str]:
    return {text(item, "formatId"): text(item, "formatType") for item in formats}


def _read_formats(source: Source) -> dict[str, str]:
    content = bytearray()
    for piece in raw_pieces(source):
        content += piece
        if len(content) > MAX_REPLY:
            raise LogppError(f"{source_name(source)}: larger than {MAX_REPLY >> 20} MiB")
    try:
        document = parse_xml(bytes(content))
    except RemoteError as error:
        raise LogppError(f"{source_name(source)}: {error}") from error
    if local_name(document) != "objectFormatList":
        raise LogppError(f"{source_name(source)}: not a copy of a Coordinating Node's /v2/formats")
    return _types(document)
