from collections.abc import Callable

from logpp_filters.parsing.fields import Rules
from logpp_filters.parsing.tuning import Tuned

def match(steps: bytes, classes: bytes, groups: int, text: bytes, /) -> list[int] | bool | None: ...

class Scanner:
    def __init__(
        self,
        rules: Rules,
        fields: bytes,
        slot_count: int,
        raw_doi: bool,
        trust_forwarded: bool,
        resolver_first: bool,
        seed: int,
        max_event: int,
        networks: bytes,
        /,
    ) -> None: ...
    def load(
        self,
        layouts: tuple[Tuned, ...],
        json_keys: tuple[bytes, ...],
        telling_keys: int,
        json_answer: Callable[[bytes], bytes],
        /,
    ) -> None: ...
    def scan(
        self, block: bytes, read_line: Callable[[bytes, int], bytes | None], /
    ) -> tuple[bytes, bytes]: ...
