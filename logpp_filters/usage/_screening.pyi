from collections.abc import Callable

class Clicker:
    def __init__(
        self,
        width: int,
        roles: bytes,
        shown: bytes,
        nobody: tuple[bytes, ...],
        switches: tuple[bool, ...],
        ask: Callable[[int, bytes], bytes],
        mask: int,
        seed: int,
        /,
    ) -> None: ...
    def clicks(self, block: bytes, /) -> tuple[bytes, int, tuple[int, ...]] | None: ...

class Judge:
    def __init__(
        self,
        sizes: tuple[int, int, int, int, int, int],
        words: tuple[bytes, bytes, bytes, bytes],
        machine: bytes,
        seed: int,
        /,
    ) -> None: ...
    def marked(self, block: bytes, is_end: bool, /) -> bytes: ...
    def count(self, block: bytes, for_floods: bool, /) -> None: ...
    def tireless(self, number: int, least: int, /) -> list[bytes]: ...
    def census(self, busy_above: int, /) -> tuple[int, list[tuple[bytes, int]]]: ...
    def drop(self, flooding: list[bytes], monitors: list[bytes], /) -> None: ...
    def figures(self) -> tuple[int, ...]: ...

class Visits:
    def __init__(
        self,
        counted: bytes,
        lost_flags: tuple[bytes, ...],
        signs: bytes,
        has_uses: bool,
        sees_queries: bool,
        has_names: bool,
        has_countries: bool,
        ask: Callable[[int, bytes], bytes],
        seed: int,
        /,
    ) -> None: ...
    def count(
        self, block: bytes, line: int, width: int, roles: bytes, /
    ) -> tuple[bytes, bytes, int] | int | None: ...
    def facts(self, most: int, /) -> list[bytes]: ...
    @staticmethod
    def instances(
        openings: tuple[tuple[bytes, int, bytes], ...],
        adds: bytes,
        by_country: bool,
        count_rows: bytes,
        /,
    ) -> bytes: ...
    def position(self) -> tuple[int, bytes]: ...
    def left_out(self, why: int, /) -> tuple[int, int, bytes]: ...
