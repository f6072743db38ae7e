"""A Member Node with Metacat's quirks, and a Coordinating Node, on loopback."""

import random
import threading
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

MAY = datetime(2024, 5, 1, tzinfo=UTC)
BROWSER = "Mozilla/5.0 (X11; Linux x86_64; rv:126.0) Gecko/20100101 Firefox/126.0"
OWNER = "CN=owner,DC=example,DC=org"
FORMATS = {"text/csv": "DATA", "eml://ecoinformatics.org/eml-2.1.1": "METADATA"}


def tag(name, content, **attributes):
    """Return a root element, the only kind that has a namespace."""
    given = "".join(f' {key}="{value}"' for key, value in attributes.items())
    space = "http://ns.dataone.org/service/types/v2.0"
    return f'<d1:{name} xmlns:d1="{space}"{given}>{content}</d1:{name}>'


def cells(**values):
    return "".join(f"<{name}>{escape(str(value))}</{name}>" for name, value in values.items())


def failure(name, status, detail="as it says"):
    return status, f'<error name="{name}" errorCode="{status}">{cells(description=detail)}</error>'


@dataclass
class Object:
    readers: tuple = ("public",)
    size: int = 100
    format: str = "text/csv"
    modified: datetime = MAY

    def xml(self, pid):
        rules = "".join(
            f"<allow>{cells(subject=reader, permission='read')}</allow>" for reader in self.readers
        )
        facts = cells(identifier=pid, formatId=self.format, size=self.size, rightsHolder=OWNER)
        return tag("systemMetadata", f"{facts}<accessPolicy>{rules}</accessPolicy>")


def system_metadata(objects, pid, trusted=True):
    if pid not in objects:
        return failure("NotFound", 404)
    if not (trusted or "public" in objects[pid].readers):
        return failure("NotAuthorized", 401)
    return 200, objects[pid].xml(pid)


@dataclass
class Server:
    """`fault(path, params)` may give a (status, body) to send, "cut", "drop" or "stall"."""

    objects: dict = field(default_factory=dict)
    token: str = ""
    fault: object = None
    asked: list = field(default_factory=list)
    authorizations: set = field(default_factory=set)
    stalled: threading.Event = field(default_factory=threading.Event)
    released: threading.Event = field(default_factory=threading.Event)
    shuffler: random.Random = field(default_factory=lambda: random.Random(1))
    url: str = ""

    def start(self):
        self.http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.http.site, self.http.handle_error = self, lambda *_: None
        self.url = f"http://127.0.0.1:{self.http.server_port}/base"
        threading.Thread(target=self.http.serve_forever, args=[0.01], daemon=True).start()
        return self

    def stop(self):
        self.released.set()
        self.http.shutdown()
        self.http.server_close()

    def change(self, pid, **facts):
        self.objects[pid] = Object(**facts, modified=datetime.now(UTC))

    def calls(self, part):
        return [(path, params) for path, params in self.asked if part in path]

    def reply(self, call, params, trusted):
        if call.startswith("meta/"):
            return system_metadata(self.objects, unquote(call[5:]), trusted)
        if call == "object":
            rows = [
                (
                    it.modified,
                    cells(identifier=pid, dateSysMetadataModified=it.modified.isoformat()),
                )
                for pid, it in self.objects.items()
                if trusted or "public" in it.readers
            ]
            return self.page("objectList", "objectInfo", rows, params)
        return failure("NotFound", 404)

    def page(self, root, name, rows, params):
        """By date with no tie-break, unsorted within a page, and often short."""
        start, end = (datetime.fromisoformat(params[key]) for key in ("fromDate", "toDate"))
        rows = [row for row in rows if start <= row[0] < end]
        self.shuffler.shuffle(rows)
        rows.sort(key=lambda row: row[0])
        first, count = int(params["start"]), int(params["count"])
        if count > 20 and self.shuffler.random() < 0.3:
            count -= 3
        page = [row for row in rows[first : first + count] if row[1]]  # Withheld, yet counted.
        self.shuffler.shuffle(page)
        content = "".join(f"<{name}>{row}</{name}>" for _, row in page)
        return 200, tag(root, content, start=first, count=len(page), total=len(rows))


@dataclass
class MemberNode(Server):
    id: str = "urn:node:A"
    versions: tuple = ("v1", "v2")
    state: str = "up"
    log: list = field(default_factory=list)

    def add(self, time, pid="pid.0", event="read", address="192.0.2.1", agent=BROWSER):
        """`time` is a datetime, or seconds since the first of May."""
        time = time if isinstance(time, datetime) else MAY + timedelta(seconds=time)
        self.objects.setdefault(pid, Object())
        row = cells(
            entryId=len(self.log) + 1,
            identifier=pid,
            ipAddress=address,
            userAgent=agent,
            subject="public",
            event=event,
            dateLogged=time.isoformat(timespec="milliseconds"),
            nodeIdentifier="urn:node:WRONG",
        )
        self.log.append((time, row))

    def withhold(self, numbers):
        for number in numbers:
            self.log[number] = (self.log[number][0], "")
        return self

    def fill(self, count, start=0):
        """Add events in threes that share an instant, so that page boundaries split ties."""
        for number in range(count):
            self.add(start + number // 3 * 7, f"pid.{number % 5}", address=f"192.0.2.{number % 2}")
        return self

    def ids(self):
        return sorted(f"{self.id}.{number + 1}" for number, row in enumerate(self.log) if row[1])

    def description(self):
        services = "".join(f'<service name="MNCore" version="{v}"/>' for v in self.versions)
        facts = cells(identifier=self.id, baseURL=self.url, subject=f"CN={self.id}")
        return f"{facts}<services>{services}</services>"

    def reply(self, call, params, trusted):
        if call == "node":
            return 200, tag("node", self.description(), type="mn")
        if call == "log" and not trusted:
            return failure("NotAuthorized", 401)
        if call == "log":
            return self.page("log", "logEntry", self.log, params)
        return super().reply(call, params, trusted)


@dataclass
class CoordinatingNode(Server):
    members: list = field(default_factory=list)
    log: list | None = None
    accounts: dict = field(default_factory=dict)
    versions: tuple = ("v1", "v2")

    def reply(self, call, params, trusted):
        self.objects = {pid: it for node in self.members for pid, it in node.objects.items()}
        if call == "node":
            nodes = "".join(
                f'<node type="mn" state="{node.state}">{node.description()}</node>'
                for node in self.members
            )
            itself = cells(identifier="urn:node:CN", baseURL=self.url)
            return 200, tag("nodeList", f'<node type="cn">{itself}</node>{nodes}')
        if call == "log" and self.log is not None:
            return (
                self.page("log", "logEntry", self.log, params)
                if trusted
                else failure("NotAuthorized", 401)
            )
        if call.startswith("accounts/") and unquote(call[9:]) in self.accounts:
            return 200, tag("subjectInfo", self.accounts[unquote(call[9:])])
        if call == "formats":
            return 200, format_list()
        return super().reply(call, params, trusted)


def format_list():
    formats = (cells(formatId=name, formatType=kind) for name, kind in FORMATS.items())
    return tag("objectFormatList", "".join(f"<objectFormat>{f}</objectFormat>" for f in formats))


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        site, url = self.server.site, urlsplit(self.path)
        path, params = url.path.removeprefix("/base/"), dict(parse_qsl(url.query))
        site.asked.append((path, params))
        site.authorizations.add(self.headers["Authorization"])
        version, _, call = path.partition("/")
        trusted = not site.token or self.headers["Authorization"] == f"Bearer {site.token}"
        status, text = site.reply(call, params, trusted) if version in site.versions else (404, "")
        fault = site.fault and site.fault(path, params)
        if fault == "stall":
            site.stalled.set()
            site.released.wait()
        elif fault == "cut":
            text = text[: len(text) // 2]
        elif isinstance(fault, tuple):
            status, text = fault
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        if status == 302:
            self.send_header("Location", f"{site.url}/elsewhere")
        self.end_headers()
        self.close_connection = fault == "drop"
        self.wfile.write(body[: len(body) // 2] if fault == "drop" else body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
