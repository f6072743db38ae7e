"""DataONE's REST calls, and the XML of their replies."""

import re
from dataclasses import dataclass, field
from functools import partial
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from logpp_filters.dataone.remote.credentials import HOW_TO_BE_TRUSTED, Connection
from logpp_filters.dataone.remote.web import (
    Client,
    RemoteError,
    Reply,
    TransientError,
    base_url,
)

_ROUND_ROBIN = "urn:node:CN"


@dataclass(frozen=True)
class Node:
    """A node with a log. If `id` or `version` is empty, the node itself is asked for it.

    An `optional` node is skipped if it has no log, or refuses to show its log.
    """

    url: str
    id: str = ""
    version: str = ""
    connection: Connection = field(default_factory=Connection)
    subjects: tuple[str, ...] = ()
    down: bool = False
    optional: bool = False


class Service:
    """The API of a Member Node or Coordinating Node. A URL may end in /v1 or /v2."""

    def __init__(
        self, url: str, connection: Connection, version: str = "", with_token: bool = True
    ) -> None:
        self.url, self._version = base_url(url), version
        if match := re.fullmatch(r"(.*//.+)/(v[12])", self.url):
            self.url, self._version = match[1], match[2]
        self._client = Client(self.url, connection, with_token=with_token)
        self.is_anonymous = self._client.is_anonymous
        self._description: Element | None = None

    def get(self, path: str, root: str, **params: object) -> Element:
        """Return the reply to a call, whose root element must have the given name."""
        if not self._version:
            self.description()
        read = partial(_document, roots=[root])
        return self._client.call(f"/{self._version}/{path}", read, params=params)

    def description(self) -> Element:
        """Return a Member Node's `node` document, or a Coordinating Node's `nodeList`."""
        if self._description is None:
            try:
                self._description = self._describe(self._version or "v2")
            except RemoteError as error:
                if self._version or error.status not in (400, 404, 405, 501):
                    raise
                self._description = self._describe("v1")
        return self._description

    def own_entry(self, node_id: str = "") -> Element:
        """Return the server's own `node` element. A Coordinating Node's is in its list of nodes."""
        if local_name(description := self.description()) == "node":
            return description
        listed = description.findall("node[@type='cn']")
        for fitting in (
            [one for one in listed if text(one, "identifier") == node_id],
            [one for one in listed if text(one, "baseURL").rstrip("/") == self.url],
            listed,
        ):
            if len(fitting) == 1:
                return fitting[0]
        raise RemoteError(f"{self.url}: cannot tell which Coordinating Node in its list this is")

    def _describe(self, version: str) -> Element:
        read = partial(_document, roots=["node", "nodeList"])
        document = self._client.call(f"/{version}/node", read)
        self._version = self._version or _core_version(document) or version
        return document


def member_nodes(url: str, connection: Connection) -> list[Node]:
    """Return the Member Nodes that a Coordinating Node lists."""
    return [node for node in listed_nodes(url, connection) if not node.optional]


def listed_nodes(url: str, connection: Connection) -> list[Node]:
    """Return the Member Nodes that a Coordinating Node lists, and the Coordinating Nodes."""
    service = Service(url, connection)
    listing = service.description()
    if local_name(listing) != "nodeList":
        raise RemoteError(f"{service.url}: this is a Member Node, not a Coordinating Node")
    members, coordinators = (listing.findall(f"node[@type='{kind}']") for kind in ("mn", "cn"))
    # urn:node:CN is an alias for the other Coordinating Nodes, so its events would come twice.
    own = [node for node in coordinators if text(node, "identifier") != _ROUND_ROBIN]
    return [
        Node(
            url=text(node, "baseURL"),
            id=text(node, "identifier"),
            version=_core_version(node) or ("v1" if node in members else ""),
            connection=connection,
            subjects=subjects(node),
            down=node.get("state") == "down",
            optional=node not in members,
        )
        for node in (*members, *(own or coordinators))
    ]


def subjects(parent: Element) -> tuple[str, ...]:
    found = ((subject.text or "").strip() for subject in parent.iterfind("subject"))
    return tuple(filter(None, found))


def text(parent: Element, name: str) -> str:
    return parent.findtext(name, "").strip()


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def parse_xml(content: bytes) -> Element:
    try:
        return fromstring(content, forbid_dtd=True)
    except DefusedXmlException as error:
        raise RemoteError("XML with a DTD or entities is refused") from error
    except (ParseError, LookupError, ValueError) as error:
        raise TransientError(f"truncated or malformed XML: {error}") from error


def refusal(reply: Reply) -> RemoteError:
    """Return the error that a reply reports, by DataONE's name for it if it has one."""
    try:
        document = parse_xml(reply.body)
    except RemoteError:
        return reply.error()
    if local_name(document) != "error":
        return reply.error()
    name, detail = document.get("name", ""), text(document, "description")
    if name in ("NotAuthorized", "InvalidToken", "InvalidCredentials"):
        detail = f"{HOW_TO_BE_TRUSTED} ({detail})"
    return reply.error(detail, name)


def _document(reply: Reply, roots: list[str]) -> Element:
    document = parse_xml(reply.body) if reply.status == 200 else None
    if document is None or local_name(document) == "error":
        raise refusal(reply)
    if local_name(document) not in roots:
        raise RemoteError(f"the reply is <{local_name(document)}>, not <{roots[0]}>")
    return document


def _core_version(node: Element) -> str:
    offered = {
        service.get("version")
        for service in node.iterfind("services/service")
        if service.get("name") in ("MNCore", "CNCore")
        and service.get("available") not in ("false", "0")
    }
    return "v2" if "v2" in offered else "v1" if "v1" in offered else ""
