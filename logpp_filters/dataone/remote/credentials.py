"""Tokens and certificates: reading them, and how long they last.

A node serves a caller whose token has expired as anonymous, with no error. So we check the date.
"""

import ssl
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import jwt
from cryptography import x509

from logpp_filters.dataone.times import DAY, from_datetime, now, solr_time
from logpp_filters.streams.errors import LogppError, UsageError, warn
from logpp_filters.streams.tokens import read_token

_VARIABLE = "DATAONE_TOKEN"
HOW_TO_BE_TRUSTED = f"give a certificate, a token file or a {_VARIABLE} that this server trusts"
_NOTICE = {"token": 3 * DAY, "certificate": 14 * DAY}


@dataclass(frozen=True)
class Connection:
    """How to reach servers: the paths of credentials, and how long to keep trying.

    With neither `cert` nor `token_file`, a token is taken from the variable DATAONE_TOKEN.
    """

    cert: str | None = None
    key: str | None = None
    token_file: str | None = None
    ca: str | None = None
    timeout: float = 60
    retries: int = 4


class Credentials:
    """Reads and checks the files up front, so that a bad file is not blamed on a server."""

    def __init__(self, connection: Connection, with_token: bool = True) -> None:
        self.token = None
        if with_token and (connection.token_file or not connection.cert):
            self.token = read_token(connection.token_file, _VARIABLE)
        _check_certificates(connection)
        self._ends: list[tuple[int, str, str]] = []
        if self.token and (end := _token_end(self.token)) is not None:
            self._ends.append((end, "token", connection.token_file or _VARIABLE))
        if connection.cert and (end := _certificate_end(connection.cert)) is not None:
            self._ends.append((end, "certificate", connection.cert))

    def expiry(self) -> str | None:
        """Return a message if a credential has expired. Warn once if one expires soon."""
        for end, kind, name in sorted(self._ends):
            if end <= now():
                return f"the {kind} in {name} expired at {solr_time(end)}; renew it"
            if end - now() < _NOTICE[kind]:
                _warn_once(f"warning: the {kind} in {name} expires at {solr_time(end)}")
        return None


_warn_once = cache(warn)


def _token_end(token: str) -> int | None:
    """Return when our own token expires, or None if it is not a JWT with an expiry time."""
    with suppress(jwt.PyJWTError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        return max(0, 1000 * int(jwt.decode(token, options={"verify_signature": False})["exp"]))
    return None


def _certificate_end(path: str) -> int | None:
    with open(path, "rb") as file, suppress(ValueError):
        return from_datetime(x509.load_pem_x509_certificate(file.read()).not_valid_after_utc)
    return None


def _check_certificates(connection: Connection) -> None:
    if connection.key and not connection.cert:
        raise UsageError("--key needs --cert")
    for path in filter(None, (connection.ca, connection.cert, connection.key)):
        open(path, "rb").close()

    def no_password() -> str:
        raise LogppError(f"{connection.key or connection.cert}: the key must have no passphrase")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        problem = f"{connection.ca}: no PEM certificate in it"
        if connection.ca:
            context.load_verify_locations(connection.ca)
        problem = f"{connection.cert}: not a PEM certificate with its matching key"
        if connection.cert:
            context.load_cert_chain(connection.cert, connection.key, no_password)
    except ssl.SSLError as error:
        raise LogppError(problem) from error
