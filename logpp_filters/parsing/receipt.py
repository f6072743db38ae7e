"""The summary that `logpp-parse --summary` writes: what it read, and what became of it."""

from collections.abc import Sequence

from logpp_filters.parsing.events import Account, NotALog
from logpp_filters.streams.errors import DamagedInput
from logpp_filters.streams.output import Path, write_json

_HEAD_BYTES = 1024


class Receipt:
    """Hashes the text, so that it can be recognized under any name or compression."""

    def __init__(self) -> None:
        from xxhash import xxh3_128

        self._whole, self._head = xxh3_128(), xxh3_128()
        self._head_missing = _HEAD_BYTES

    def update(self, text: bytes) -> None:
        self._whole.update(text)
        start = text[: self._head_missing]
        self._head.update(start)
        self._head_missing -= len(start)

    def write(
        self, path: Path, account: Account, suffix_list: str, failures: Sequence[Exception]
    ) -> None:
        damage = [failure for failure in failures if isinstance(failure, DamagedInput)]
        summary = {
            "format": 1,
            "lines": account.lines,
            "events": account.events,
            "skipped": account.skipped,
            "rejected": dict(account.rejected),
            "content": self._whole.hexdigest(),
            "head": None if self._head_missing else self._head.hexdigest(),
            "suffix_list": suffix_list,
            "errors": [str(failure) for failure in failures],
            "damaged": bool(damage),
            "salvageable": not any(isinstance(failure, NotALog) for failure in damage),
        }
        write_json(path, summary)
