"""A site's configuration, which the daily job, the server and logpp-query --as all read."""

import os
import re
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Network, IPv6Network, ip_network

from logpp_filters.dataone.query.access import Roles
from logpp_filters.dataone.remote.accounts import Accounts
from logpp_filters.dataone.remote.credentials import Connection
from logpp_filters.dataone.remote.web import base_url
from logpp_filters.dataone.remote.windows import MAX_PAGE
from logpp_filters.dataone.settings import ConnectionKeys, Serve, Settings, read_settings
from logpp_filters.dataone.subjects import SYMBOLIC
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.sources import is_url


@dataclass(frozen=True)
class Remote:
    """A Coordinating Node, a peer or a Member Node. `url` is empty if the CN's list gives it."""

    url: str
    enabled: bool
    connection: Connection


@dataclass(frozen=True)
class Trust:
    """The keys and proxies that may vouch for a caller, and the web pages that may send queries."""

    token_keys: tuple[str, ...] = ()
    token_issuer: str | None = None
    token_audience: str | None = None
    proxies: tuple[IPv4Network | IPv6Network, ...] = ()
    origins: tuple[str, ...] = ()


@dataclass(frozen=True)
class Config:
    file: str = ""
    index: str | None = None
    lock: str = ""
    geoip: str | None = None
    formats: str | None = None
    robots: tuple[str, ...] = ()
    jobs: int = 4
    page_size: int = MAX_PAGE
    connection: Connection = field(default_factory=Connection)
    cn: Remote | None = None
    nodes: dict[str, Remote] = field(default_factory=dict)
    peers: tuple[Remote, ...] = ()
    roles: Roles = field(default_factory=Roles)
    trust: Trust = field(default_factory=Trust)

    def index_location(self) -> str:
        if self.index is None:
            raise LogppError(
                f'{self.file}: index is missing; start the file with index = "events.db"'
            )
        return self.index

    def harvests(self, node: str) -> bool:
        if node in self.nodes:
            return self.nodes[node].enabled
        return self.cn is not None and self.cn.enabled


def read_config(path: Path | None) -> Config:
    """Read a site's TOML file. With None, every caller is anonymous."""
    if path is None:
        return Config()
    return _Reader(os.fspath(path)).config()


class _Reader:
    def __init__(self, file: str) -> None:
        self._file, self._given = file, read_settings(file)

    def config(self) -> Config:
        file, given = self._file, self._given
        usual = self._connection(given.credentials, Connection(), "credentials")
        cn = None
        if given.cn != Settings().cn:
            cn = self._remote(given.cn, given.cn.url, given.cn.all_nodes, usual, "cn")
        index = self._path(given.index)
        return Config(
            file=file,
            index=index,
            lock=self._path(given.lock) or f"{file if not index or is_url(index) else index}.lock",
            geoip=self._path(given.geoip),
            formats=self._path(given.formats),
            robots=tuple(filter(None, map(self._path, given.robots))),
            jobs=given.jobs,
            page_size=given.page_size,
            connection=usual,
            cn=cn,
            nodes={
                name: self._remote(node, node.url, node.enabled, usual, f"nodes.{name}")
                for name, node in given.nodes.items()
            },
            peers=tuple(
                self._remote(peer, peer.url, peer.enabled, usual, f"peers[{number}]")
                for number, peer in enumerate(given.peers, 1)
            ),
            roles=self._roles(cn),
            trust=self._trust(given.serve),
        )

    def _error(self, key: str, cause: str) -> LogppError:
        return LogppError(f"{self._file}: {key} {cause}")

    def _path(self, text: str | None) -> str | None:
        """A relative path starts from the file, as cron may run the job in any directory."""
        if text is None or is_url(text := text.strip()):
            return text
        return os.path.join(os.path.dirname(self._file), os.path.expanduser(text))

    def _remote(
        self, keys: ConnectionKeys, url: str | None, enabled: bool, usual: Connection, place: str
    ) -> Remote:
        if not url and not place.startswith("nodes."):
            raise self._error(f"{place}.url", "is missing")
        try:
            return Remote(
                base_url(url) if url else "", enabled, self._connection(keys, usual, place)
            )
        except UsageError as error:
            raise self._error(f"{place}.url:", str(error)) from error

    def _connection(self, given: ConnectionKeys, usual: Connection, place: str) -> Connection:
        cert, key, token_file = map(self._path, (given.cert, given.key, given.token_file))
        if key and not cert:
            raise self._error(f"{place}.key", "needs cert in the same table")
        if cert or token_file:  # A server's own credentials replace those in [credentials].
            usual = replace(usual, cert=cert, key=key, token_file=token_file)
        return replace(
            usual,
            ca=self._path(given.ca) or usual.ca,
            timeout=given.timeout or usual.timeout,
            retries=usual.retries if given.retries is None else given.retries,
        )

    def _roles(self, cn: Remote | None) -> Roles:
        given = self._given
        administrators = frozenset(map(str.strip, given.administrators))
        if symbolic := administrators & SYMBOLIC:
            raise self._error(
                "administrators", f"must name someone in particular; remove {min(symbolic)}"
            )
        own = {
            name: node.subjects for name, node in given.nodes.items() if node.subjects is not None
        }
        return Roles(
            administrators,
            own,
            given.groups,
            Accounts(cn.url, cn.connection).others if cn else None,
        )

    def _trust(self, serve: Serve) -> Trust:
        try:
            proxies = tuple(ip_network(text.strip()) for text in serve.trusted_proxies)
        except ValueError as error:
            cause = f"must be addresses or networks: {error}"
            raise self._error("serve.trusted_proxies", cause) from error
        origins = tuple(origin.strip().rstrip("/").lower() for origin in serve.origins)
        if not all(
            re.fullmatch(r"\*|https?://[-\w.:\[\]]+", origin, re.ASCII) for origin in origins
        ):
            raise self._error("serve.origins", "must be like https://example.org, or *")
        issuer, audience = (
            text and text.strip() for text in (serve.token_issuer, serve.token_audience)
        )
        keys = tuple(filter(None, map(self._path, serve.token_keys)))
        return Trust(keys, issuer, audience, proxies, origins)
