"""Host names, and their registrable domains by the Public Suffix List."""

import re
from collections import defaultdict
from functools import cache, cached_property, lru_cache
from typing import Any

from logpp_filters.parsing.dois import percent_decoded
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import Source, source_name

_MAX_HOST = 253
_AUTHORITY = re.compile(rb"(?>.*@)?+(\[[^\]]*\]|[^:]*)(?::\d*)?", re.DOTALL)
_USABLE = re.compile(rb"[-_.]*[a-z0-9][-a-z0-9_.]*")


def usable_host(authority: bytes) -> bytes | None:
    """Return the host in `user@Host.:port`, in lower case and punycode, if it is usable."""
    match = _AUTHORITY.fullmatch(authority) if len(authority) < 16 * _MAX_HOST else None
    if not match:
        return None
    host = percent_decoded(match[1]).lower()
    if host.startswith(b"["):
        return host if _is_ipv6_literal(host) else None
    if not host.isascii():
        host = _punycode(host)
    host = host.removesuffix(b".")
    return host if len(host) <= _MAX_HOST and _USABLE.fullmatch(host) else None


def is_address(host: bytes) -> bool:
    return host.startswith(b"[") or host.rpartition(b".")[2].isdigit()


def is_public_host(host: bytes) -> bool:
    """Say whether the public DNS could know a host. It knows neither `printer` nor `wiki.corp`."""
    rest, _, top = host.removesuffix(b".").rpartition(b".")
    return bool(rest) and top.lower() in _public_tops()


@cache
def _public_tops() -> set[bytes]:
    # No suffix list has .special, which is for logpp's own names such as unknown.special. Nor has
    # any .example, which manuals and tests write in place of a public name.
    tops = SuffixList().top_level_domains() | {b"special", b"example"}
    return tops - {b"arpa", b"onion"}  # These have home networks, addresses and hidden services.


def _is_ipv6_literal(host: bytes) -> bool:
    from ipaddress import IPv6Address

    try:
        return IPv6Address(host[1:-1].decode()).scope_id is None and host.endswith(b"]")
    except ValueError:
        return False


def _punycode(host: bytes) -> bytes:
    """Map the name as browsers do (UTS 46). Return b"" if the name is not valid."""
    import idna

    try:
        labels = idna.uts46_remap(host.decode(), std3_rules=False).split(".")
        return b".".join(text.encode() if text.isascii() else idna.alabel(text) for text in labels)
    except ValueError:
        return b""


class SuffixList:
    """The list that ships with publicsuffixlist, or the user's. It loads on first use."""

    def __init__(self, source: Source | None = None) -> None:
        self._source = source
        self.registrable_domain = lru_cache(maxsize=1 << 16)(self._registrable_domain)
        self._under = cache(self._load_under)
        if source is not None and not self._looks_like_a_list():
            raise LogppError(f"{source_name(source)}: not a Public Suffix List")

    @cached_property
    def version(self) -> str:
        """The date that the list gives itself, or else a checksum of it."""
        if match := re.search(rb"(?m)^// VERSION: ([!-~]+)", self._text):
            return match[1].decode()
        from zlib import crc32

        return f"crc32-{crc32(self._text):08x}"

    @cached_property
    def rules(self) -> list[bytes]:
        return re.findall(rb"\n[ \t]*+([^/\s]\S*)", b"\n" + self._text.lower())

    def _registrable_domain(self, host: bytes) -> bytes:
        """An IP address, a single label or a bare suffix is its own domain."""
        if is_address(host):
            return host
        top = host.rpartition(b".")[2]
        if b"xn--" in host:
            lookup = self._with_punycode
        else:
            lookup = self._under(top if top in self._rules_by_top else b"")
        domain: str | None = lookup.privatesuffix(host.decode())
        return domain.encode() if domain else host

    def is_suffix(self, name: bytes) -> bool:
        """Say whether the name is a public suffix, under which others can register names."""
        rules = self._rules_by_top.get(name.rpartition(b".")[2], ())
        return name in rules or b"*." + name in rules

    def top_level_domains(self) -> set[bytes]:
        """An international one is there both as it is and in punycode."""
        tops = set(self._rules_by_top)
        return tops | {
            b"xn--" + top.decode().encode("punycode") for top in tops if not top.isascii()
        }

    def _looks_like_a_list(self) -> bool:
        rule = re.compile(rb"(?:!|\*\.)?[-\w.\x80-\xff]+")
        return bool(self.rules) and all(map(rule.fullmatch, self.rules))

    @cached_property
    def _text(self) -> bytes:
        from publicsuffixlist import PSLFILE

        return b"".join(read_blocks(PSLFILE if self._source is None else self._source))

    @cached_property
    def _rules_by_top(self) -> dict[bytes, list[bytes]]:
        groups = defaultdict(list)
        for rule in self.rules:
            groups[rule.rpartition(b".")[2]].append(rule)
        return dict(groups)

    def _load_under(self, top: bytes) -> Any:
        """Load one top-level domain's rules. Loading every rule would slow each start."""
        return self._lookup(self._rules_by_top.get(top, []))

    @cached_property
    def _with_punycode(self) -> Any:
        # Encoding the international rules is most of the loading time, and few hosts need it.
        international = (rule for rule in self.rules if not rule.isascii())
        encoded = [
            b"!" * rule.startswith(b"!") + _punycode(rule.lstrip(b"!")) for rule in international
        ]
        return self._lookup(self.rules + encoded)

    @staticmethod
    def _lookup(rules: list[bytes]) -> Any:
        from publicsuffixlist import PublicSuffixList

        text = b"\n".join(rules).decode("utf-8", "replace")
        return PublicSuffixList(text, accept_encoded_idn=False)
