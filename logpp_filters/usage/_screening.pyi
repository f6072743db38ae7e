from collections.abc import Callable

class Clicker:
    def __init__(
        self,
        width: int,
        roles: bytes,
        shown: bytes,
        nobody: tuple[bytes, ...],
        flag: bool,
        has_sessions: bool,
        has_addresses: bool,
        ask: Callable[[int, bytes], bytes],
        digest: Callable[[bytes], bytes],
        short_digest: Callable[[bytes], bytes],
        seed: int,
        /,
    ) -> None: ...
    def clicks(self, block: bytes, /) -> tuple[bytes, int, int, int, int, int] | None: ...

class Judge:
    def __init__(
        self,
        digests: int,
        period_size: int,
        method_end: int,
        double_click: int,
        counted: bytes,
        doubled: bytes,
        machine: bytes,
        seed: int,
        /,
    ) -> None: ...
    def marked(self, block: bytes, is_end: bool, /) -> bytes: ...
    def figures(self) -> tuple[int, int, int]: ...

class Visits:
    def __init__(
        self,
        counted: bytes,
        has_uses: bool,
        has_identifiers: bool,
        has_names: bool,
        has_countries: bool,
        ask: Callable[[int, bytes], bytes],
        seed: int,
        /,
    ) -> None: ...
    def count(
        self, block: bytes, width: int, roles: bytes, /
    ) -> tuple[bytes, int] | int | None: ...
    def facts(self, most: int, /) -> list[bytes]: ...
    def remainder(self) -> tuple[int, bytes, int, bytes]: ...
