"""A TOML file's tables, read with their types checked. No key goes unread."""

import os
import tomllib
from difflib import get_close_matches
from typing import Any, Self

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import is_url

_MAX_BYTES = 1 << 20


class Table:
    def __init__(self, values: dict[str, Any], file: str, place: str = "") -> None:
        self._values, self._file, self._place = values, file, place
        self._asked: set[str] = set()
        self._inner: list[Table] = []

    @classmethod
    def read(cls, file: str) -> Self:
        content = b""
        for block in read_blocks(file):
            content += block
            if len(content) > _MAX_BYTES:
                raise LogppError(f"{file}: larger than {_MAX_BYTES >> 20} MiB")
        try:
            return cls(tomllib.loads(content.decode()), file)
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise LogppError(f"{file}:{line}: not UTF-8; save the file as UTF-8") from error
        except RecursionError as error:
            raise LogppError(f"{file}: nested too deeply") from error
        except ValueError as error:
            raise LogppError(f"{file}: not TOML: {error}") from error

    def __bool__(self) -> bool:
        return bool(self._values)

    def names(self) -> list[str]:
        return list(self._values)

    def error(self, key: str, cause: str) -> LogppError:
        return LogppError(f"{self._file}: {self._place}{key} {cause}")

    def text(self, key: str) -> str | None:
        value = self._take(key, None)
        if value is not None and not _is_text(value):
            raise self.error(key, "must be text in quotes, and not empty")
        return None if value is None else str(value).strip()

    def texts(self, key: str) -> tuple[str, ...]:
        value = self._take(key, [])
        if not (isinstance(value, list) and all(map(_is_text, value))):
            raise self.error(key, 'must be a list of texts, such as ["one", "two"]')
        return tuple(item.strip() for item in value)

    def path(self, key: str) -> str | None:
        """A relative path starts from the file, as cron's directory is anyone's guess."""
        text = self.text(key)
        return text and self._resolved(text)

    def paths(self, key: str) -> tuple[str, ...]:
        return tuple(map(self._resolved, self.texts(key)))

    def flag(self, key: str, default: bool) -> bool:
        value = self._take(key, default)
        if not isinstance(value, bool):
            raise self.error(key, "must be true or false, without quotes")
        return value

    def whole(self, key: str, default: int, low: int, high: int) -> int:
        value = self._take(key, default)
        if type(value) is not int or not low <= value <= high:
            raise self.error(key, f"must be a whole number from {low} to {high}")
        return value

    def seconds(self, key: str, default: float) -> float:
        value = self._take(key, default)
        if type(value) not in (int, float) or not 0 < value <= 86_400:
            raise self.error(key, "must be a number of seconds, above 0 and at most 86400")
        return float(value)

    def table(self, key: str) -> "Table":
        value = self._take(key, {})
        if not isinstance(value, dict):
            raise self.error(key, "must be a table, headed in single brackets")
        return self._opened(value, key)

    def tables(self, key: str) -> list["Table"]:
        value = self._take(key, [])
        if not (isinstance(value, list) and all(isinstance(item, dict) for item in value)):
            raise self.error(key, f"must be tables, each headed [[{key}]]")
        return [self._opened(item, f"{key}[{number}]") for number, item in enumerate(value, 1)]

    def refuse_the_rest(self) -> None:
        for key in self._values:
            if key not in self._asked:
                like = get_close_matches(key.lower(), self._asked, 1)
                hint = f"; did you mean {like[0]}?" if like else ""
                raise self.error(key[:80], f"is not a setting{hint}")
        for table in self._inner:
            table.refuse_the_rest()

    def _take(self, key: str, default: object) -> Any:
        self._asked.add(key)
        return self._values.get(key, default)

    def _opened(self, values: dict[str, Any], name: str) -> "Table":
        self._inner.append(Table(values, self._file, f"{self._place}{name}."))
        return self._inner[-1]

    def _resolved(self, path: str) -> str:
        if is_url(path):
            return path
        return os.path.join(os.path.dirname(self._file), os.path.expanduser(path))


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value
