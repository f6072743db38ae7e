"""Sending a report to DataCite's hub, so that it replaces the hub's copy of that month.

The hub knows a report by its sender, creator and month. A POST adds a part to the report, and
a PUT to the report's id replaces all its parts. So an upload has three steps:

1. POST a part with no datasets, to learn the id.
2. PUT the first part.
3. POST each other part.

A POST that fails may still have stored its part, so after a failure we start again at the PUT.
"""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from ssl import SSLCertVerificationError
from typing import Any
from urllib.parse import quote

import orjson
import requests

from logpp_filters import __version__
from logpp_filters.streams.errors import LogppError, UsageError, describe, warn
from logpp_filters.streams.tokens import is_this_machine
from logpp_filters.usage.sushi.files import Numbering, write_parts
from logpp_filters.usage.sushi.parts import Json, hub_part, in_parts, json_text, read_back

_PAUSES = (0.5, 1, 2, 4, 8, 16, 32)  # In seconds, before each new try.
_TIMEOUT_SECONDS = 600  # The hub unpacks and stores a part before it answers.
_LONGEST_REASON = 400
_HEADERS = {
    "Content-Type": "application/gzip",
    "Content-Encoding": "gzip",
    "Accept": "application/json",
    "User-Agent": f"logpp/{__version__}",
}
_TAKEN = "another account sends reports under this creator's name; give your own with --created-by"
_STUCK = "the hub's copy of this month is damaged; ask DataCite's support to delete that report"
_URL = re.compile(
    r"(?ai)(https?)://(?:([-\w]{1,63}(?:\.[-\w]{1,63})*)|\[([\da-f:]+)\])(?::(\d{1,5}))?"
)


class _TemporaryError(LogppError):
    """The same request may work later."""


class _StuckError(LogppError):
    """Another such upload cannot work."""


class Hub:
    """The hub's address, and the token for it. Making a Hub opens no connection."""

    def __init__(self, url: str, token: str) -> None:
        match = _URL.match(url)
        is_plain = match and re.fullmatch(r"(?a)(?:/[-\w.~]*)*", url[match.end() :])
        if not match or not is_plain or int(match[4] or 0) >> 16:
            raise UsageError("--upload takes an address such as https://api.datacite.org")
        is_encrypted = match[1].lower() == "https"
        if not is_encrypted and not is_this_machine((match[2] or match[3]).lower()):
            raise UsageError(f"{url}: a token is never sent unencrypted; use https")
        self.url, self._token = url.rstrip("/").removesuffix("/reports") + "/reports", token
        self._session = requests.Session()
        self._session.trust_env = is_encrypted  # Else a proxy could get the token as plain text.
        self._session.auth = self._with_token  # Given as a header, it would lose to ~/.netrc.
        self._session.headers.update(_HEADERS)

    def _with_token(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def upload(self, report: Sequence[str], size: int, scratch: str) -> None:
        """Send the report that is in these files, in parts of `size` datasets."""
        header, entries = read_back(report)
        month = header["reporting-period"]["begin-date"][:7]
        if next(read_back(report)[1], None) is None:
            warn(f"warning: {month} has no usage, so nothing was sent to the hub")
            return
        texts = (hub_part(header, part) for part in in_parts(entries, size))
        parts = write_parts(Numbering(scratch, "upload-"), texts)
        try:
            report_id = self._id_of(header)
        except LogppError as error:
            raise LogppError(f"{self.url}: {error}; no dataset was sent") from None
        half_way = f"the upload stopped half way, so the hub's copy of {month} is incomplete"
        half_way += " until you upload the month again"
        try:
            self._replace(report_id, parts)
        except _StuckError as error:
            raise LogppError(f"{self.url}: {error}") from None
        except LogppError as error:
            raise LogppError(f"{self.url}: {error}; {half_way}") from None
        except BaseException:
            warn(f"{self.url}: {half_way}")
            raise

    def _id_of(self, header: Json) -> str:
        empty, pauses = b"".join(json_text(header, iter(()), gzip=True)), list(_PAUSES)
        while True:
            try:
                known = self._send("POST", "", empty, invalid_too=True)
                break
            except _TemporaryError:
                if not pauses:
                    raise
                time.sleep(pauses.pop(0))
        if _member(known, "report-header", "release") not in (None, header["release"]):
            raise LogppError(
                "the hub has another kind of report from this creator for this month; "
                "give dataset reports and resolution reports each their own --created-by"
            )
        return str(known["id"])

    def _replace(self, report_id: str, parts: Sequence[str]) -> None:
        sent, most_sent, pauses = 0, 0, list(_PAUSES)
        while sent < len(parts):
            method, path = ("POST", "") if sent else ("PUT", f"/{quote(report_id, safe='')}")
            try:
                self._send(method, path, Path(parts[sent]).read_bytes())
            except _StuckError:
                raise
            except LogppError as error:
                if not (isinstance(error, _TemporaryError) and pauses):
                    raise LogppError(f"part {sent + 1} of {len(parts)}: {error}") from None
                time.sleep(pauses.pop(0))
                sent = 0
                continue
            if (sent := sent + 1) > most_sent:
                most_sent, pauses = sent, list(_PAUSES)

    def _send(self, method: str, path: str, part: bytes, invalid_too: bool = False) -> Json:
        """Return the hub's account of the report, or raise the hub's reason for refusing.

        While the hub holds an invalid report, it answers 422 with that report.
        With `invalid_too`, such an answer is no failure.
        """
        status, location, body = self._exchange(method, path, part)
        reply = None
        with suppress(orjson.JSONDecodeError):
            reply = orjson.loads(body)
        has_report = _member(reply, "report", "id") is not None
        if has_report and (200 <= status < 300 or (status == 422 and invalid_too)):
            return dict(_member(reply, "report"))
        if status < 300:
            reason = "the reply names no report, so this may not be the hub's address"
        elif status < 400:
            reason = f"redirected to {location}; the token does not follow a redirect"
        elif has_report:
            reason = "the hub has marked the report as not valid"
        else:
            reason = _reason(reply) or re.sub(r"<[^<>]*>", " ", body.decode(errors="replace"))
        if status == 409:
            raise _StuckError(f"HTTP 409: {_TAKEN}")
        if status >= 500 and b"report-subset" in body:
            raise _StuckError(f"HTTP {status}: {_STUCK}")
        kind = _TemporaryError if status >= 500 or status in (408, 429) else LogppError
        raise kind(self._without_token(f"HTTP {status}: {reason}").removesuffix(":"))

    def _exchange(self, method: str, path: str, part: bytes) -> tuple[int, str, bytes]:
        try:
            reply = self._session.request(
                method, self.url + path, data=part, timeout=_TIMEOUT_SECONDS, allow_redirects=False
            )
        except (OSError, ValueError) as error:
            cause: BaseException = error
            while cause.__context__:  # requests wraps the plain cause several times.
                cause = cause.__context__
            kind = LogppError if isinstance(cause, SSLCertVerificationError) else _TemporaryError
            raise kind(self._without_token(describe(cause))) from None
        return reply.status_code, reply.headers.get("Location", ""), reply.content

    def _without_token(self, text: str) -> str:
        """A server may quote the request in its complaint."""
        for spelling in (self._token, quote(self._token, safe="")):
            text = text.replace(spelling, "...")
        return " ".join(text.split())[:_LONGEST_REASON]


def _member(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _reason(reply: Any) -> str:
    """The hub lists errors that have titles, or gives the faults of each field."""
    if isinstance(errors := _member(reply, "errors"), list):
        return "; ".join(
            str(_member(error, "title") or error).removesuffix(".") for error in errors
        )
    return orjson.dumps(reply).decode() if reply else ""
