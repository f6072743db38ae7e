"""counter-processor's config.yaml, as the options that say the same."""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import yaml

from logpp_filters.streams.compression import SUFFIXES
from logpp_filters.streams.errors import LogppError, UsageError, warn
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.months import ONE_DAY, days_of, months_named
from logpp_filters.streams.sources import is_url
from logpp_filters.usage.criteria import compiled
from logpp_filters.usage.software import software_named

_MOST_BYTES = 1 << 16
_DAY = "(yyyy-mm-dd)"
_PATH_TYPES = {"requests": "request", "investigations": "investigation"}
_OPTIONS = {
    "year_month": "month",
    "platform": "platform",
    "maxmind_geoip_country_path": "geoip",
    "max_ids_per_report_file": "split_size",
    "output_file": "output",
    "output_format": "output_format",
    "log_name_pattern": "log_name_pattern",
    "robots_url": "robots",
    "machines_url": "machines",
}
_VARIABLES = (*_OPTIONS, "hub_api_token", "upload_to_hub", "output_volume", "simulate_date")
# These change nothing in a report, so they need no warning.
_HARMLESS = ("hub_base_url", "pragma_cache_size", "clean_for_rerun")
_NO_TOKEN = "set_me_in_secrets"
# The lists of agents that come with counter-processor. logpp's own lists take their place.
_STOCK_LIST = re.compile(
    r"https://raw\.githubusercontent\.com/(?:CDLUC3|IQSS|gdcc)/.*/user-agents/lists/\w+\.txt"
)
# The patterns that come with it miss downloads of whole datasets, and the API's views of files.
_STOCK_PATHS = {
    "request": [r"^.*/api/access/datafile\S+$", r"^.*/api/v1/access/datafile\S+$"],
    "investigation": [
        rf"^.*/{path}\S*$"
        for path in ("dataset.xhtml", "file.xhtml", "api/datasets", "api/v1/datasets")
    ],
}


class Config(NamedTuple):
    options: dict[str, Any]  # By the names that `logpp sushi` has for them.
    unused: list[str]  # The settings that would have changed counter-processor's report.
    token: str | None
    asks_for_upload: bool


def read_config(path: str) -> Config:
    """As for counter-processor, secrets.yaml overrides a setting, and a variable overrides both."""
    settings = _settings(path) | _secrets(os.path.join(os.path.dirname(path), "secrets.yaml"))
    settings |= {key: os.environ[key.upper()] for key in _VARIABLES if key.upper() in os.environ}
    token, asks_for_upload = settings.pop("hub_api_token", ""), settings.pop("upload_to_hub", "")
    options: dict[str, Any] = {}
    unused = []
    for key, value in settings.items():
        if key == "path_types":
            options |= _paths(dict(_patterns(value, path)))
        elif key in _HARMLESS or (key == "output_volume" and not _is_true(value)):
            pass
        elif key not in _OPTIONS:
            unused += [key] * bool(value)
        elif not isinstance(value, str):
            raise LogppError(f"{path}: {key} must be one line of text")
        elif not key.endswith("_url"):
            options[_OPTIONS[key]] = _as_argument(value)
        elif is_url(value.removeprefix("file://")):  # A report should not hang on a download.
            unused += [key] * (not _STOCK_LIST.fullmatch(value))
        elif value:
            options[_OPTIONS[key]] = [_as_argument(value.removeprefix("file://"))]
    if options.pop("output_format", "json").lower() != "json":
        unused.append("output_format")
    options = {key: value for key, value in options.items() if value}
    token = token if isinstance(token, str) and token not in ("", _NO_TOKEN) else None
    return Config(options, unused, token, _is_true(asks_for_upload))


def _is_true(value: object) -> bool:
    return str(value).lower() in ("true", "yes", "on")


def _as_argument(text: str) -> str:
    """Return the text as if typed in UTF-8, so that any locale can pass it to a command."""
    try:
        return os.fsdecode(text.encode())
    except UnicodeError:  # Such text comes from the environment, which is in that form already.
        return text


def _paths(patterns: dict[str, list[str]]) -> dict[str, list[str]]:
    if patterns == _STOCK_PATHS:
        dataverse = software_named("dataverse")
        return {"request": [*dataverse.request], "investigation": [*dataverse.investigation]}
    return {name: list(map(_as_argument, texts)) for name, texts in patterns.items()}


def _secrets(path: str) -> dict[str, Any]:
    if not os.path.isfile(path):
        return {}
    try:
        return _settings(path, is_secret=True)
    except PermissionError:
        warn(f"warning: {path}: no permission to read it, so its settings are not used")
        return {}


def logs_of(pattern: str, month: str) -> list[str]:
    """Return the logs of the month, and of the day before and the day after.

    A day may have both a plain and a compressed log, as Dataverse's cron script makes an empty log
    wherever the plain one is gone. Both are read, and a line that is in both counts once.
    """
    if _DAY not in pattern:
        return [pattern]
    days = days_of(months_named(month))
    around = [days[0] - ONE_DAY, *days, days[-1] + ONE_DAY]
    names = (pattern.replace(_DAY, str(day)) for day in around)
    logs = [name + end for name in names for end in ("", *SUFFIXES) if os.path.exists(name + end)]
    if not logs:
        raise LogppError(f"{pattern}: no such log for {month}")
    return logs


def _settings(path: str, is_secret: bool = False) -> dict[str, Any]:
    text = b""
    for text in accumulate(read_blocks(path)):
        if len(text) > _MOST_BYTES:
            raise LogppError(f"{path}: over {_MOST_BYTES >> 10} KiB, so no config.yaml")
    try:
        settings = yaml.load(text, yaml.BaseLoader)  # It makes only text, lists and mappings.
    except yaml.MarkedYAMLError as error:
        line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = "" if is_secret else f": {error.problem}"  # A problem may quote the file.
        raise LogppError(f"{path}{line}: not YAML{problem}") from error
    except yaml.YAMLError as error:
        raise LogppError(f"{path}: not YAML in UTF-8") from error
    except RecursionError as error:
        raise LogppError(f"{path}: nested too deeply") from error
    if settings is None and is_secret:
        return {}
    if not isinstance(settings, dict):
        raise LogppError(f"{path}: expected counter-processor's settings, such as platform: NAME")
    return {key.lower(): value for key, value in settings.items()}


def _patterns(types: object, path: str) -> Iterator[tuple[str, list[str]]]:
    fault = LogppError(f"{path}: path_types must hold the lists investigations and requests")
    if not isinstance(types, Mapping):
        raise fault
    for key, value in types.items():
        texts = [value] if isinstance(value, str) else value
        if key.lower() not in _PATH_TYPES or not isinstance(texts, list):
            raise fault
        if not all(isinstance(text, str) for text in texts):
            raise fault
        try:
            yield _PATH_TYPES[key.lower()], [compiled(text).pattern for text in texts if text]
        except UsageError as error:
            raise LogppError(f"{path}: {error}") from error
