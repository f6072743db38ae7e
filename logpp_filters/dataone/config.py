"""A site's configuration, which the daily job, the server and logpp-query --as all read."""

import os
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Network, IPv6Network, ip_network

from logpp_filters.dataone.query.access import SYMBOLIC, Roles
from logpp_filters.dataone.settings import Table
from logpp_filters.dataone.web import Connection, base_url
from logpp_filters.dataone.windows import MAX_PAGE
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import Path
from logpp_filters.streams.sources import is_url

_VERSION = 1


@dataclass(frozen=True)
class Remote:
    """A Coordinating Node, a peer or a Member Node. The last has no URL if the CN lists it."""

    url: str
    enabled: bool
    connection: Connection


@dataclass(frozen=True)
class Trust:
    """Whose word the server takes for who a caller is."""

    token_keys: tuple[str, ...] = ()
    token_issuer: str | None = None
    token_audience: str | None = None
    proxies: tuple[IPv4Network | IPv6Network, ...] = ()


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

    def harvests(self, node: str) -> bool:
        if node in self.nodes:
            return self.nodes[node].enabled
        return self.cn is not None and self.cn.enabled


def read_config(path: Path | None) -> Config:
    """Read a TOML file. Without one, nobody is an administrator and nobody can be identified."""
    if path is None:
        return Config()
    file = os.fspath(path)
    top = Table.read(file)
    if top.whole("version", _VERSION, 1, 1 << 31) > _VERSION:
        raise top.error("version", "is that of a newer logpp; upgrade logpp")
    usual = _connection(top.table("credentials"), Connection())
    cn, listed = top.table("cn"), top.table("nodes")
    nodes = {name: listed.table(name) for name in listed.names()}
    peers = top.tables("peers")
    index = top.path("index")
    config = Config(
        file=file,
        index=index,
        lock=top.path("lock") or f"{file if not index or is_url(index) else index}.lock",
        geoip=top.path("geoip"),
        formats=top.path("formats"),
        robots=top.paths("robots"),
        jobs=top.whole("jobs", Config.jobs, 1, 64),
        page_size=top.whole("page_size", MAX_PAGE, 1, MAX_PAGE),
        connection=usual,
        cn=_remote(cn, usual, "all_nodes") if cn else None,
        nodes={name: _remote(table, usual) for name, table in nodes.items()},
        peers=tuple(_remote(table, usual) for table in peers),
        roles=_roles(top, nodes),
        trust=_trust(top.table("serve")),
    )
    # A misspelt key is the likelier cause of a missing one, so it is named first.
    top.refuse_the_rest()
    for table in [cn] * bool(cn) + peers:
        if not table.text("url"):
            raise table.error("url", "is missing")
    return config


def _remote(table: Table, usual: Connection, switch: str = "enabled") -> Remote:
    url = table.text("url")
    try:
        return Remote(
            base_url(url) if url else "", table.flag(switch, True), _connection(table, usual)
        )
    except UsageError as error:
        raise table.error("url:", str(error)) from error


def _connection(table: Table, usual: Connection) -> Connection:
    if "token" in table.names():
        raise table.error("token", "does not belong in this file; name a token_file")
    cert, key, token_file = map(table.path, ("cert", "key", "token_file"))
    if key and not cert:
        raise table.error("key", "needs a cert beside it")
    if cert or token_file:  # A server with credentials of its own is shown no others.
        usual = replace(usual, cert=cert, key=key, token_file=token_file)
    return replace(
        usual,
        ca=table.path("ca") or usual.ca,
        timeout=table.seconds("timeout", usual.timeout),
        retries=table.whole("retries", usual.retries, 0, 100),
    )


def _roles(top: Table, nodes: dict[str, Table]) -> Roles:
    administrators, groups = frozenset(top.texts("administrators")), top.table("groups")
    if symbolic := administrators & SYMBOLIC:
        raise top.error("administrators", f"must name someone, which {min(symbolic)} does not")
    return Roles(
        administrators,
        {
            name: node.texts("subjects")
            for name, node in nodes.items()
            if "subjects" in node.names()
        },
        {name: groups.texts(name) for name in groups.names()},
    )


def _trust(table: Table) -> Trust:
    try:
        proxies = tuple(map(ip_network, table.texts("trusted_proxies")))
    except ValueError as error:
        raise table.error("trusted_proxies", f"must be addresses or networks: {error}") from error
    issuer, audience = table.text("token_issuer"), table.text("token_audience")
    return Trust(table.paths("token_keys"), issuer, audience, proxies)
