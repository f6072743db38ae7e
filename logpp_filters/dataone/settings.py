"""The keys and types that a site's TOML file may have, and messages for its mistakes."""

import re
import tomllib
from difflib import get_close_matches
from typing import Annotated, Any, TypeAlias

import msgspec
from msgspec import Meta, Struct, field

from logpp_filters.dataone.remote.windows import MAX_PAGE
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks

_VERSION = 1
_MAX_BYTES = 1 << 20
Text: TypeAlias = Annotated[str, Meta(pattern=r"^[^\x00]*[^\s\x00][^\x00]*$")]
_EXPECTED = {
    "jobs": "a whole number from 1 to 64",
    "page_size": f"a whole number from 1 to {MAX_PAGE}",
    "retries": "a whole number from 0 to 100",
    "timeout": "a number of seconds, above 0 and at most 86400",
    "peers": "tables, each headed [[peers]]",
    "array": 'a list of strings, such as ["one", "two"]',
    "object": "a table, headed in single brackets",
    "bool": "true or false, without quotes",
    "int": "a whole number",
    "str": "text in quotes, and not empty",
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
    values = _toml(file)
    if isinstance(version := values.get("version"), int) and version > _VERSION:
        raise LogppError(f"{file}: version {version} needs a newer logpp; upgrade logpp")
    # msgspec's errors leave out the key of a mapping, so each node and group is checked alone.
    for table in ("nodes", "groups"):
        for name, value in named.items() if isinstance(named := values.get(table), dict) else ():
            _converted(value, _TABLES[table], f"{file}: {table}.{name}")
    settings: Settings = _converted(values, Settings, f"{file}: ")
    return settings


def _converted(value: object, kind: Any, place: str) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).removesuffix("`").rpartition(" - at `$")
        cause, path = (cause, path) if cause else (str(error), "")
        if unknown := re.fullmatch(r"(?s)Object contains unknown field `(.*)`", cause):
            table = _TABLES.get(re.sub(r"[.\[\]\d]", "", path), kind)
            like = get_close_matches(unknown[1].lower(), table.__struct_fields__, 1)
            cause = "is not a setting" + (f"; did you mean {like[0]}?" if like else "")
            if unknown[1] == "token":
                cause = "is a secret, so put it in its own file and name that as token_file"
            path += f".{unknown[1][:80]}"
        else:
            expected = re.findall(r"Expected `(\w+)", cause) or ["str"]
            cause = f"must be {_EXPECTED.get(path.rpartition('.')[2]) or _EXPECTED[expected[0]]}"
        path = re.sub(r"\[(\d+)\]", lambda item: f"[{int(item[1]) + 1}]", path)
        raise LogppError(f"{place}{path[place.endswith(' ') :]} {cause}") from error


def _toml(file: str) -> dict[str, Any]:
    content = b""
    for block in read_blocks(file):
        content += block
        if len(content) > _MAX_BYTES:
            raise LogppError(f"{file}: larger than {_MAX_BYTES >> 20} MiB")
    try:
        return tomllib.loads(content.decode())
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise LogppError(f"{file}:{line}: not UTF-8; save the file as UTF-8") from error
    except RecursionError as error:
        raise LogppError(f"{file}: nested too deeply") from error
    except ValueError as error:
        raise LogppError(f"{file}: not TOML: {error}") from error
