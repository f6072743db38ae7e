"""Reading a TOML file of settings, and checking its values against types with msgspec."""

import re
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, TypeAlias

import msgspec

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks

Text: TypeAlias = Annotated[str, msgspec.Meta(pattern=r"^[^\x00]*[^\s\x00][^\x00]*$")]
_LARGEST = 1 << 20
_EXPECTED = {
    "array": 'a list of strings, such as ["one", "two"]',
    "object": "a table, headed in single brackets",
    "bool": "true or false, without quotes",
    "int": "a whole number",
    "str": "text in quotes, and not empty",
}


def read_toml(path: str) -> dict[str, Any]:
    content = b""
    for block in read_blocks(path):
        content += block
        if len(content) > _LARGEST:
            raise LogppError(f"{path}: larger than {_LARGEST >> 20} MiB")
    try:
        return tomllib.loads(content.decode())
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise LogppError(f"{path}:{line}: not UTF-8; save the file as UTF-8") from error
    except RecursionError as error:
        raise LogppError(f"{path}: not TOML: nested too deeply") from error
    except ValueError as error:
        advice = "; put text that has a backslash in single quotes" if "'\\'" in str(error) else ""
        raise LogppError(f"{path}: not TOML: {error}{advice}") from error


def checked(
    value: object, kind: Any, place: str, expected: Mapping[str, str], tables: Mapping[str, Any]
) -> Any:
    """Return the value as that type, or raise an error that starts with `place`.

    `expected` says, by key, what a value must be. `tables` has the type of each inner table.
    """
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).removesuffix("`").rpartition(" - at `$")
        cause, path = (cause, path) if cause else (str(error), "")
        if unknown := re.fullmatch(r"(?s)Object contains unknown field `(.*)`", cause):
            table = tables.get(re.sub(r"[.\[\]\d]", "", path), kind)
            like = get_close_matches(unknown[1].lower(), table.__struct_fields__, 1)
            cause = "is not a setting" + (f"; did you mean {like[0]}?" if like else "")
            if unknown[1] == "token":
                cause = "is a secret, so put it in its own file and name that as token_file"
            path += f".{unknown[1][:80]}"
        else:
            path = path.partition("[...]")[0]  # msgspec does not name the key of a mapping.
            key = path.rpartition(".")[2]
            wanted = (re.findall(r"Expected `(\w+)", cause) or ["str"])[0]
            cause = f"must be {expected.get(key) or _EXPECTED[wanted]}"
        path = re.sub(r"\[(\d+)\]", lambda item: f"[{int(item[1]) + 1}]", path)
        raise LogppError(f"{place}{path[place.endswith(' ') :]} {cause}") from error
