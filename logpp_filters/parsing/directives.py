"""A LogFormat or log_format string from a server's configuration, as literal text and fields."""

import re
from typing import NamedTuple

from logpp_filters.streams.errors import UsageError

LONGEST = 4096
_APACHE = r"%[!,\d<>]*(?:\{([^}]*)\})?[<>]?(\^[A-Za-z]{2}|[A-Za-z%])"
_NGINX = r"\$(?:\{(\w+)\}|(\w+))"
_STRING = r""""((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'"""
_CONTROLS = {"t": "\t", "n": "\n", "r": "\r"}

# The directives and variables for each role, the best first.
_ROLES = {
    "address": "%a %h $remote_addr %{c}a %{c}h $realip_remote_addr $proxy_protocol_addr "
    "$remote_addr_anon $anonymized_ip $ip_anonymized",
    "forwarded": "%{x-forwarded-for}i $http_x_forwarded_for $proxy_add_x_forwarded_for "
    "%{x-real-ip}i $http_x_real_ip %{cf-connecting-ip}i $http_cf_connecting_ip",
    "user": "%u $remote_user",
    "host": "%{host}i %V %v $host $http_host $server_name",
    "request": "%r $request",
    "verb": "%m $request_method",
    "target": "$request_uri",
    "decoded": "%U $uri $document_uri",
    "query": "%q $is_args_args $args $query_string",
    "status": "%>s %s $status",
    "bytes": "%b %B %O $body_bytes_sent $bytes_sent",
    "referrer": "%{referer}i $http_referer %{referrer}i $http_referrer",
    "agent": "%{user-agent}i $http_user_agent",
    "time": "%{usec}t %{msec}t $msec %t $time_iso8601 $time_local %{sec}t %%s",
    # The pieces of a time, from strftime. They are spelled with two percent signs here.
    "year": "%%Y",
    "month": "%%m",
    "month_name": "%%b %%h",
    "day": "%%d",
    "hour": "%%H",
    "minute": "%%M",
    "second": "%%S",
    "fraction": "%{usec_frac}t %{msec_frac}t",
    "zone": "%%z %%Z",
}
_WEB_TIME = r"\d\d/[^/ \]]{3,6}+/\d{4}:\d\d:\d\d:\d\d[ ][-+]\d{4}"
# The fields with a pattern of their own. They may contain the separator, as a time contains spaces.
_SHAPES = {
    **dict.fromkeys(["%t", "$time_local"], _WEB_TIME),
    **dict.fromkeys(["%{sec}t", "%{msec}t", "%{usec}t", "%%s"], r"\d{9,16}+"),
    **dict.fromkeys(["%{msec_frac}t", "%{usec_frac}t"], r"\d{3,6}+"),
    **dict.fromkeys(["%%m", "%%d", "%%H", "%%M", "%%S"], r"\d\d"),
    **dict.fromkeys(["%%a", "%%b", "%%h"], r"[A-Za-z]{3}"),
    **dict.fromkeys(["%>s", "%s", "$status"], r"\d{3}"),
    **dict.fromkeys(_ROLES["bytes"].split(), r"(?:\d++|-)"),
    **dict.fromkeys(["%H", "$server_protocol"], r"(?:HTTP/[\d.]++|-?+)"),
    "$time_iso8601": "%{iso_time}",
    "$is_args": r"\??+",
    "$msec": r"\d{9,10}+\.\d{3}",
    "%%Y": r"\d{4}",
    "%%z": r"[-+]\d\d:?+\d\d",
    "%%Z": r"[A-Z]{1,4}+",
}
_SHORT_TIMES = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M"}


class Field(NamedTuple):
    name: str
    role: str = ""  # Empty for a field that we ignore.

    @property
    def shape(self) -> str | None:
        return _SHAPES.get(self.name)


class Described(NamedTuple):
    pieces: list[str | Field]
    has_dashes: bool  # nginx writes a dash for an unset variable, unless it escapes for JSON.


def is_described(text: str) -> bool:
    return bool(re.search(f"{_APACHE}|{_NGINX}", text))


def described(text: str) -> Described:
    if len(text) > LONGEST:
        raise UsageError(f"the log format is over {LONGEST:,} characters")
    is_json = bool(re.search(r"\bescape=json\b", text))
    text = _string_of(text).strip(" \t\r\n")
    is_nginx = len(re.findall(_NGINX, text)) >= len(re.findall(_APACHE, text))
    pieces: list[str | Field] = []
    for piece in _nginx(text) if is_nginx else _apache(text):
        if pieces and isinstance(piece, str) and isinstance(pieces[-1], str):
            pieces[-1] += piece
        elif piece:
            pieces.append(piece)
    for role, names in _ROLES.items():
        if best := next((f for name in names.split() if (f := Field(name)) in pieces), None):
            pieces[pieces.index(best)] = best._replace(role=role)
    return Described(pieces, not (is_json or text.startswith("{")))


def _string_of(text: str) -> str:
    """Take the string out of a whole directive, or out of the quotes that the server needs."""
    text = text.strip()
    start = re.match(r"(?i)LogFormat\s+|CustomLog\s+\S+\s+|log_format\s+\S+\s+|", text)
    rest = re.sub(r"\Aescape=\w+\s+", "", text[start.end() if start else 0 :])
    rest = rest.replace("\\\r\n", "").replace("\\\n", "")
    if start and start[0].lower().startswith("log_format"):
        rest = re.sub(rf"({_STRING})|\s#.*", lambda match: match[1] or "", f" {rest}").strip()
    strings = re.fullmatch(rf"((?:(?:{_STRING})\s*)+)(?:;|[-\w]*|env=\S+)", rest, re.S)
    if strings:
        parts = [double or single for double, single in re.findall(_STRING, strings[1], re.S)]
        # A format may itself be nothing but fields in double quotes.
        if rest != text or len(parts) == 1 or rest.startswith("'"):
            rest = "".join(parts)
    return re.sub(r"""\\(["'\\tnr])""", lambda match: _CONTROLS.get(match[1], match[1]), rest)


def _nginx(text: str) -> list[str | Field]:
    parts = re.split(_NGINX, re.sub(r"\$is_args\$(?:args|query_string)\b", "${is_args_args}", text))
    pieces: list[str | Field] = [parts[0]]
    for braced, plain, after in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        pieces += [Field(f"${(braced or plain).lower()}"), after]
    return pieces


def _apache(text: str) -> list[str | Field]:
    pieces: list[str | Field] = []
    end = 0
    for match in re.finditer(_APACHE, text):
        pieces.append(text[end : match.start()])
        argument, letter, end = match[1] or "", match[2], match.end()
        if letter == "t":
            pieces += _time(re.sub(r"\A(?:begin|end)(?::|\Z)", "", argument))
        elif letter == "%":
            pieces.append("%")
        elif argument:
            pieces.append(Field(f"%{{{argument.lower()}}}{letter}"))
        else:
            pieces.append(Field("%>s" if letter == "s" and ">" in match[0] else f"%{letter}"))
    return [*pieces, text[end:]]


def _time(argument: str) -> list[str | Field]:
    if not argument:
        return ["[", Field("%t"), "]"]
    if "%" not in argument:
        return [Field(f"%{{{argument}}}t")]
    parts = re.split("(%.)", re.sub("%.", lambda m: _SHORT_TIMES.get(m[0], m[0]), argument))
    return [Field(f"%{part}") if number % 2 else part for number, part in enumerate(parts)]
