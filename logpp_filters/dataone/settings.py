"""The keys and types that a site's TOML file may have, and messages for its mistakes."""

from typing import Annotated, Any

from msgspec import Meta, Struct, field

from logpp_filters.dataone.remote.windows import MAX_PAGE
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.settings_file import Text, checked, read_toml

_VERSION = 1
_EXPECTED = {
    "jobs": "a whole number from 1 to 64",
    "page_size": f"a whole number from 1 to {MAX_PAGE}",
    "retries": "a whole number from 0 to 100",
    "timeout": "a number of seconds, above 0 and at most 86400",
    "peers": "tables, each headed [[peers]]",
}


class ConnectionKeys(Struct, forbid_unknown_fields=True):
    cert: Text | None = None
    key: Text | None = None
    token_file: Text | None = None
    ca: Text | None = None
    timeout: Annotated[float, Meta(gt=0, le=86_400)] | None = None
    retries: Annotated[int, Meta(ge=0, le=100)] | None = None


class Coordinator(ConnectionKeys):
    url: Text | None = None
    all_nodes: bool = True


class Peer(ConnectionKeys):
    url: Text | None = None
    enabled: bool = True


class Member(Peer):
    subjects: tuple[Text, ...] | None = None


class Serve(Struct, forbid_unknown_fields=True):
    token_keys: tuple[Text, ...] = ()
    token_issuer: Text | None = None
    token_audience: Text | None = None
    trusted_proxies: tuple[Text, ...] = ()
    origins: tuple[Text, ...] = ()


class Settings(Struct, forbid_unknown_fields=True):
    version: Annotated[int, Meta(ge=1)] = _VERSION
    index: Text | None = None
    lock: Text | None = None
    geoip: Text | None = None
    formats: Text | None = None
    robots: tuple[Text, ...] = ()
    administrators: tuple[Text, ...] = ()
    jobs: Annotated[int, Meta(ge=1, le=64)] = 4
    page_size: Annotated[int, Meta(ge=1, le=MAX_PAGE)] = MAX_PAGE
    credentials: ConnectionKeys = field(default_factory=ConnectionKeys)
    cn: Coordinator = field(default_factory=Coordinator)
    nodes: dict[str, Member] = field(default_factory=dict)
    peers: tuple[Peer, ...] = ()
    groups: dict[str, tuple[Text, ...]] = field(default_factory=dict)
    serve: Serve = field(default_factory=Serve)


_TABLES: dict[str, Any] = {"credentials": ConnectionKeys, "cn": Coordinator, "serve": Serve}
_TABLES |= {"nodes": Member, "peers": Peer, "groups": tuple[Text, ...]}


def read_settings(file: str) -> Settings:
    values = read_toml(file)
    if isinstance(version := values.get("version"), int) and version > _VERSION:
        raise LogppError(f"{file}: version {version} needs a newer logpp; upgrade logpp")
    # msgspec's errors leave out the key of a mapping, so each node and group is checked alone.
    for table in ("nodes", "groups"):
        for name, value in named.items() if isinstance(named := values.get(table), dict) else ():
            checked(value, _TABLES[table], f"{file}: {table}.{name}", _EXPECTED, _TABLES)
    settings: Settings = checked(values, Settings, f"{file}: ", _EXPECTED, _TABLES)
    return settings
