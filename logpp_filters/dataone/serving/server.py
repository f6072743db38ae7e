"""The logsolr routes and the feed for peers, as a WSGI application and on Waitress."""

import logging
import re
import socket
from collections.abc import Callable, Iterable
from http import HTTPStatus
from threading import Thread
from urllib.parse import unquote
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment
from xml.etree.ElementTree import Element, SubElement

import orjson
from waitress.server import create_server

from logpp_filters.dataone.config import read_config
from logpp_filters.dataone.harvesting import replication
from logpp_filters.dataone.index import open_index
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.node_tables import warn_of_unknown_nodes
from logpp_filters.dataone.query.access import Caller
from logpp_filters.dataone.query.answers import TIME_LIMIT, answer
from logpp_filters.dataone.query.formats import as_json, rendered, xml_document
from logpp_filters.dataone.query.parameters import MAX_LENGTH, Parameters
from logpp_filters.dataone.query.request import parse
from logpp_filters.dataone.query.tree import InvalidRequest, NotAuthorized
from logpp_filters.dataone.serving.identity import Identifier, InvalidToken
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, describe, warn

_LOGSOLR = re.compile(r"(?:/cn)?/v[12]/query/logsolr(?:/select)?(?:/|/[?]?([^/=]*=.*))?", re.DOTALL)
_TYPES = {"xml": "application/xml", "json": "application/json", "csv": "text/csv"}
_TYPES["script"] = "application/javascript"
_FORM = "application/x-www-form-urlencoded"
_IDLE_SECONDS = 60
_PREFLIGHT = [
    ("Access-Control-Allow-Methods", "GET, HEAD, POST"),
    ("Access-Control-Allow-Headers", "Authorization, Content-Type"),
    ("Access-Control-Max-Age", "3600"),
]


class NotFound(LogppError):
    """There is no such route."""


class NotImplementedHere(LogppError):
    """There is no such method."""


_REFUSALS: dict[type, tuple[str, HTTPStatus]] = {
    InvalidRequest: ("InvalidRequest", HTTPStatus.BAD_REQUEST),
    InvalidToken: ("InvalidToken", HTTPStatus.UNAUTHORIZED),
    NotAuthorized: ("NotAuthorized", HTTPStatus.UNAUTHORIZED),
    NotFound: ("NotFound", HTTPStatus.NOT_FOUND),
    NotImplementedHere: ("NotImplemented", HTTPStatus.METHOD_NOT_ALLOWED),
}
_EXTRA_HEADERS = {
    HTTPStatus.UNAUTHORIZED: [("WWW-Authenticate", "Bearer")],
    HTTPStatus.METHOD_NOT_ALLOWED: [("Allow", "GET, HEAD, POST")],
}


def application(
    index: Path | None, config: Path | None = None, seconds: float = TIME_LIMIT
) -> WSGIApplication:
    """Return a WSGI application. If `index` is None, it serves the index that `config` names.

    Without a configuration file, every caller is anonymous.
    """
    site = read_config(config)
    identifier = Identifier(site.trust)
    location = site.index_location() if index is None else index
    with open_index(location) as opened:
        warn_of_unknown_nodes(site.file, site.roles.node_subjects, opened)

    def respond(environ: WSGIEnvironment, query: str) -> tuple[str, bytes]:
        path = environ.get("PATH_INFO", "")
        if path != replication.ROUTE and not _LOGSOLR.fullmatch(path):
            raise NotFound("no such route; queries go to /cn/v2/query/logsolr/select")
        subjects = identifier.subjects(environ)
        with open_index(location) as opened:
            caller = site.roles.caller(subjects, opened.marks()) if subjects else Caller()
            if path == replication.ROUTE:
                return "json", _changes(opened, query, caller)
            request = parse(query)
            kind = request.format or ("json" if request.callback else "xml")
            is_script = kind == "json" and request.callback
            if is_script and subjects and not environ.get("HTTP_AUTHORIZATION"):
                # Any page can load a script, and a browser would show its certificate for it.
                raise NotAuthorized(
                    "json.wrf is refused with a client certificate; use CORS or a token"
                )
            body = rendered(answer(opened, request, caller, seconds), request, kind)
            return "script" if is_script else kind, body

    def handle(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        shared = _sharing(environ, site.trust.origins)
        if environ["REQUEST_METHOD"] == "OPTIONS" and len(shared) > 1:
            start_response("204 No Content", [*shared, *_PREFLIGHT])
            return []
        status, query = HTTPStatus.OK, environ.get("QUERY_STRING", "")
        try:
            query = _query(environ)
            kind, body = respond(environ, query)
        except (LogppError, OSError) as error:
            status, kind, body = _error(error, "wt=json" in query.lower().split("&"))
        headers = [
            ("Content-Type", f"{_TYPES[kind]}; charset=utf-8"),
            ("Content-Length", str(len(body))),
            ("Cache-Control", "no-store"),  # The answer depends on who asks.
            ("X-Content-Type-Options", "nosniff"),
            *_EXTRA_HEADERS.get(status, ()),
            *shared,
        ]
        start_response(f"{status.value} {status.phrase}", headers)
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]

    return handle


def serve(
    app: WSGIApplication, host: str, port: int, threads: int, ready: Callable[[str], None]
) -> None:
    """Answer requests until the process is told to stop. `ready` is given the base URL."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = describe(error).partition(" (while")[0]
        raise LogppError(f"cannot listen on {host} port {port}: {cause}") from error
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # A queue of requests is normal.
    server = create_server(
        app,
        sockets=[listener],
        threads=threads,
        ident="logpp",
        channel_timeout=_IDLE_SECONDS,
        max_request_header_size=4 * MAX_LENGTH,
        max_request_body_size=4 * MAX_LENGTH,
    )
    # Waitress's loop catches everything, so it could swallow a signal's exception.
    loop = Thread(target=server.run, daemon=True)
    loop.start()
    name, port = listener.getsockname()[:2]
    ready(f"http://[{name}]:{port}" if ":" in name else f"http://{name}:{port}")
    loop.join()
    raise LogppError("the server has stopped")


def _sharing(environ: WSGIEnvironment, origins: tuple[str, ...]) -> list[tuple[str, str]]:
    """Return the CORS headers. Only an origin that is named may use a browser's certificate."""
    headers, origin = [("Vary", "Origin")] * bool(origins), environ.get("HTTP_ORIGIN", "").lower()
    if origin in origins and origin != "*":
        headers.append(("Access-Control-Allow-Credentials", "true"))
        return [*headers, ("Access-Control-Allow-Origin", origin)]
    return headers + [("Access-Control-Allow-Origin", "*")] * ("*" in origins)


def _in_path(environ: WSGIEnvironment) -> bytes:
    """Return a query that is in the URL's path, where DataONE's Python client puts it."""
    route = _LOGSOLR.fullmatch(environ.get("PATH_INFO", ""))
    if not (route and route[1]):
        return b""
    sent = (environ.get("REQUEST_URI") or environ.get("RAW_URI") or "").partition("?")[0]
    if "%26" in sent and "=" in sent:  # That ampersand is within a value.
        kept = _LOGSOLR.search(unquote(sent.replace("%26", "%2526"), "latin-1"))
        route = (kept and _LOGSOLR.fullmatch(kept.string, kept.start())) or route
    return route[1].encode("latin-1") + b"&"


def _query(environ: WSGIEnvironment) -> str:
    query: bytes = _in_path(environ) + environ.get("QUERY_STRING", "").encode("latin-1")
    if environ["REQUEST_METHOD"] not in ("GET", "HEAD", "POST"):
        raise NotImplementedHere("this server only answers queries; use GET or POST")
    if length := int(environ.get("CONTENT_LENGTH") or 0):
        if environ.get("CONTENT_TYPE", "").partition(";")[0].strip().lower() != _FORM:
            raise InvalidRequest(f"a request's body must be {_FORM}")
        query += b"&" + environ["wsgi.input"].read(min(length, 4 * MAX_LENGTH + 4))
    return query.decode(errors="surrogateescape")


def _changes(index: Index, query: str, caller: Caller) -> bytes:
    if not caller.is_administrator:
        raise NotAuthorized("only an administrator may replicate")
    params = Parameters(query)
    after = params.number("after", 0, 0, (1 << 63) - 1)
    params.refuse_the_rest()
    return orjson.dumps(replication.changes_page(index, after))


def _error(error: Exception, in_json: bool) -> tuple[HTTPStatus, str, bytes]:
    """Return DataONE's error document, or Solr's for a caller who asked for JSON."""
    message = str(error).encode(errors="replace").decode()
    name, status = _REFUSALS.get(type(error), ("ServiceFailure", HTTPStatus.INTERNAL_SERVER_ERROR))
    if status == HTTPStatus.INTERNAL_SERVER_ERROR:
        warn(describe(error))  # It names paths and hosts, so the caller does not get it.
        message = "the index cannot be read; the server's log says why"
    if in_json:
        details = {"name": name, "msg": message, "code": status.value}
        body = as_json({"responseHeader": {"status": status.value}, "error": details})
        return status, "json", body
    root = Element("error", name=name, errorCode=str(status.value), detailCode="0")
    SubElement(root, "description").text = message
    return status, "xml", xml_document(root)
