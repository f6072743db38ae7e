"""Who is calling: the subject of a signed token, or of a certificate that a proxy has verified."""

import re
from collections.abc import Iterator, Mapping
from ipaddress import ip_address
from typing import Any, TypeAlias

import jwt
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.serialization import load_pem_public_key

from logpp_filters.dataone.config import Trust
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks

_Key: TypeAlias = RSAPublicKey | EllipticCurvePublicKey

_CLOCK_SKEW_SECONDS = 60
_CURVES = {"secp256r1": "ES256", "secp384r1": "ES384", "secp521r1": "ES512"}


class InvalidToken(LogppError):
    """The caller cannot prove the identity it claims. It is refused, not treated as anonymous."""


class Identifier:
    def __init__(self, trust: Trust) -> None:
        self._trust = trust
        self._keys = list(map(_public_key, trust.token_keys))

    def subjects(self, environ: Mapping[str, Any]) -> list[str]:
        """Return the proven subjects of a WSGI request: none, if it is anonymous."""
        return [*self._from_token(environ), *self._from_proxy(environ)]

    def _from_token(self, environ: Mapping[str, Any]) -> Iterator[str]:
        if not (header := environ.get("HTTP_AUTHORIZATION", "")):
            return
        scheme, _, token = header.partition(" ")
        if scheme.lower() != "bearer":
            raise InvalidToken("the Authorization header must hold a bearer token")
        for key, algorithms in self._keys:
            try:
                claims = jwt.decode(
                    token.strip(),
                    key,
                    algorithms,
                    options={"require": ["exp", "sub"]},
                    issuer=self._trust.token_issuer,
                    audience=self._trust.token_audience,
                    leeway=_CLOCK_SKEW_SECONDS,
                )
            except (jwt.InvalidSignatureError, jwt.InvalidAlgorithmError):
                continue
            except (jwt.DecodeError, RecursionError) as error:  # Its text may quote the token.
                raise InvalidToken("the token is not a well-formed JSON Web Token") from error
            except jwt.PyJWTError as error:
                raise InvalidToken(f"the token is refused: {error}") from error
            yield _plain(claims["sub"])
            return
        raise InvalidToken("the token is not signed by a key that this server trusts")

    def _from_proxy(self, environ: Mapping[str, Any]) -> Iterator[str]:
        subject = environ.get("HTTP_X_SSL_CLIENT_S_DN", "")
        if subject in ("", "(null)"):  # What nginx and Apache send when there is no certificate.
            return
        if not self._is_proxy(environ.get("REMOTE_ADDR", "")):
            raise InvalidToken("a certificate's subject is taken only from a trusted proxy")
        if environ.get("HTTP_X_SSL_CLIENT_VERIFY") != "SUCCESS":
            raise InvalidToken("the proxy has not verified the client certificate")
        # OpenSSL writes each byte of a letter outside ASCII as \XX.
        raw = re.sub(
            rb"\\([89A-Fa-f][0-9A-Fa-f])|\\.",
            lambda match: bytes.fromhex(match[1].decode()) if match[1] else match[0],
            subject.encode("latin-1"),
        )
        yield _plain(raw.decode(errors="surrogateescape"))

    def _is_proxy(self, peer: str) -> bool:
        try:
            address = ip_address(peer)
        except ValueError:
            return False
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self._trust.proxies)


def _plain(subject: str) -> str:
    if not subject.strip() or re.search("[\0-\x1f\ud800-\udfff]", subject):
        raise InvalidToken("the subject is empty, or is not plain UTF-8 text")
    return subject


def _public_key(path: str) -> tuple[_Key, list[str]]:
    """Return a key and the algorithms allowed with it. A token must not choose its algorithm."""
    pem = b"".join(read_blocks(path))
    try:
        key: object = (
            x509.load_pem_x509_certificate(pem).public_key()
            if b"BEGIN CERTIFICATE" in pem
            else load_pem_public_key(pem)
        )
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if isinstance(key, RSAPublicKey):
        return key, ["RS256", "RS384", "RS512"]
    if isinstance(key, EllipticCurvePublicKey) and key.curve.name in _CURVES:
        return key, [_CURVES[key.curve.name]]
    raise LogppError(f"{path}: not a PEM certificate or public key (RSA, P-256, P-384 or P-521)")
