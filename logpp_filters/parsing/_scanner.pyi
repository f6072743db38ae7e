from collections.abc import Callable

from logpp_filters.parsing.fields import Rules

class Scanner:
    def __init__(
        self, rules: Rules, fields: bytes, raw_doi: bool, seed: int, max_event: int, /
    ) -> None: ...
    def scan(
        self, block: bytes, read_line: Callable[[bytes, int], bytes | None], /
    ) -> tuple[bytes, bytes]: ...
