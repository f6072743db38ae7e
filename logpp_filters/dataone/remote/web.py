"""HTTP with credentials, deadlines, a cap on replies, and bounded retries."""

import random
import re
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import urlsplit

import orjson
import requests
import urllib3

from logpp_filters import __version__
from logpp_filters.dataone.remote.credentials import Connection, Credentials
from logpp_filters.streams.errors import LogppError, UsageError, describe
from logpp_filters.streams.sources import source_name
from logpp_filters.streams.tokens import is_this_machine

T = TypeVar("T")

MAX_REPLY = 16 << 20
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 60


class RemoteError(LogppError):
    """A request failed. `name` is DataONE's name for the error, if it gave one."""

    def __init__(self, message: str, name: str = "", status: int = 0) -> None:
        super().__init__(message)
        self.name, self.status = name, status


class TransientError(RemoteError):
    """The same request may well work later."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes

    def error(self, detail: str = "", name: str = "") -> RemoteError:
        message = ": ".join(filter(None, [name or f"HTTP {self.status}", " ".join(detail.split())]))
        passing = self.status in (408, 429) or (self.status >= 500 and self.status != 501)
        if name:
            passing = name in ("ServiceFailure", "InsufficientResources", "AuthenticationTimeout")
        return (TransientError if passing else RemoteError)(message, name, self.status)

    def json(self) -> Any:
        try:
            return orjson.loads(self.body)
        except orjson.JSONDecodeError as error:
            raise TransientError("the reply is truncated, or is not JSON") from error


def base_url(url: str) -> str:
    """Return a server's address without its last slash, or say what is wrong with it."""
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if "@" in url.partition("//")[2].partition("/")[0]:
        raise UsageError(
            f"{source_name(url)}: others can see a password in a URL; "
            "use a token file, or for Solr ~/.netrc"
        )
    if not usable or parts.query or parts.fragment:
        raise UsageError(f"'{source_name(url)}' is not a base URL such as https://example.org/mn")
    return parts.geturl().rstrip("/")


class Client:
    """Requests under one base URL. Threads may share it."""

    def __init__(
        self, url: str, connection: Connection, *, netrc: bool = False, with_token: bool = True
    ) -> None:
        """With `netrc`, the server is sent a password from ~/.netrc, and never a token."""
        self.url = base_url(url)
        self._connection = connection
        self._credentials = Credentials(connection, with_token and not netrc)
        self._token = self._credentials.token
        host = urlsplit(self.url).hostname or ""
        if self._token and self.url.startswith("http:") and not is_this_machine(host):
            raise RemoteError(f"{self.url}: a token is never sent unencrypted; use https")
        self.is_anonymous = not (self._token or connection.cert)
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"logpp/{__version__}"
        self._session.auth = None if netrc else self._authorize
        if connection.cert:
            self._session.cert = (connection.cert, connection.key or connection.cert)

    def call(self, path: str, read: Callable[[Reply], T], method: str = "GET", **sent: Any) -> T:
        """Return read(reply), asking again with growing pauses after a TransientError."""
        attempt, retries = 0, sent.get("retries", self._connection.retries)
        while True:
            asked_to_wait = 0
            try:
                self._refuse_expired()
                reply, asked_to_wait = self._exchange(method, path, sent)
                self._refuse_expired()
                return read(reply)
            except RemoteError as error:
                if not isinstance(error, TransientError) or attempt >= retries:
                    # A server may quote the request in its complaint.
                    cause = str(error).replace(self._token or "\0", "...")[:400]
                    message = f"{self.url}{path[:200]}: {cause}"
                    raise type(error)(message, error.name, error.status) from error
            pause = _FIRST_PAUSE_SECONDS * 2 ** min(attempt, 10) * random.uniform(0.5, 1)
            time.sleep(min(max(pause, asked_to_wait), _LONGEST_PAUSE_SECONDS))
            attempt += 1

    def close(self) -> None:
        self._session.close()

    def _refuse_expired(self) -> None:
        if expiry := self._credentials.expiry():
            raise RemoteError(expiry, "InvalidCredentials")

    def _authorize(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def _exchange(self, method: str, path: str, sent: dict[str, Any]) -> tuple[Reply, int]:
        timeout = sent.get("timeout", self._connection.timeout)
        limit = sent.get("max_reply", MAX_REPLY)
        deadline = time.monotonic() + timeout
        try:
            request = self._session.prepare_request(
                requests.Request(
                    method,
                    self.url + path,
                    params=sent.get("params"),
                    data=sent.get("data"),
                    headers=sent.get("headers"),
                )
            )
            settings: Any = self._session.merge_environment_settings(
                request.url, {}, True, self._connection.ca or True, None
            )
            # The session's own send() would read a redirect's body whole, however long.
            adapter = self._session.get_adapter(self.url)
            with adapter.send(request, timeout=timeout, **settings) as response:
                if response.is_redirect:
                    target = source_name(response.headers["Location"])
                    raise RemoteError(f"redirected to {target}; use that address instead")
                body = bytearray()
                while piece := response.raw.read1(1 << 16, decode_content=True):
                    body += piece
                    if len(body) > limit:
                        raise RemoteError(f"the reply is larger than {limit >> 20} MiB")
                    if time.monotonic() > deadline:
                        raise TimeoutError
                wait = response.headers.get("Retry-After", "")
                seconds = int(wait) if re.fullmatch("[0-9]{1,6}", wait) else 0
                return Reply(response.status_code, bytes(body)), seconds
        except (OSError, urllib3.exceptions.HTTPError) as error:
            raise _failure(error, timeout) from error


def _failure(error: BaseException, timeout: float) -> RemoteError:
    """Name the first cause, which the HTTP libraries wrap in several layers."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    if isinstance(error, ssl.SSLCertVerificationError):
        return RemoteError(
            f"TLS: {error.verify_message}; if a private authority signed the server's certificate, "
            "name its file as --ca or ca, or for Solr in LOGPP_SOLR_CA"
        )
    if isinstance(error, ssl.SSLError) and "ALERT" in (error.reason or ""):
        return RemoteError(f"TLS: {error.reason}; check the client certificate")
    if isinstance(error, TimeoutError):
        return TransientError(f"no complete reply within {timeout:g} s")
    if isinstance(error, OSError):
        return TransientError(describe(error))
    return TransientError(f"the reply is cut off or garbled ({type(error).__name__})")
