"""counter-processor's config.yaml, as the options that say the same."""

import os
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import yaml

from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import is_url
from logpp_filters.usage.sushi.coverage import ONE_DAY, days_of
from logpp_filters.usage.sushi.matching import compiled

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


class Config(NamedTuple):
    options: dict[str, Any]  # By the names that `logpp sushi` has for them.
    unused: list[str]  # The settings' own names.


def read_config(path: str) -> Config:
    """As for counter-processor, a variable such as YEAR_MONTH overrides the setting."""
    config, settings = Config({}, []), _settings(path)
    settings |= {key: os.environ[key.upper()] for key in _OPTIONS if key.upper() in os.environ}
    for key, value in settings.items():
        if key == "path_types":
            config.options.update(_patterns(value, path))
        elif key not in _OPTIONS:
            config.unused.append(key)
        elif not isinstance(value, str):
            raise LogppError(f"{path}: {key} must be one line of text")
        elif not key.endswith("_url"):
            config.options[_OPTIONS[key]] = value
        elif is_url(value.removeprefix("file://")):  # A report should not hang on a download.
            config.unused.append(key)
        elif value:
            config.options[_OPTIONS[key]] = [value.removeprefix("file://")]
    if config.options.pop("output_format", "json").lower() != "json":
        config.unused.append("output_format")
    return Config({key: value for key, value in config.options.items() if value}, config.unused)


def logs_of(pattern: str, month: str) -> list[str]:
    """Return the logs that exist, with those of the days around the month, which may hold some."""
    if _DAY not in pattern:
        return [pattern]
    days = days_of(month)
    around = [days[0] - ONE_DAY, *days, days[-1] + ONE_DAY]
    names = (pattern.replace(_DAY, str(day)) for day in around)
    forms = ([name + end for end in ("", ".gz", ".bz2", ".xz", ".zst")] for name in names)
    logs = [log for paths in forms for log in list(filter(os.path.exists, paths))[:1]]
    if not logs:
        raise LogppError(f"{pattern}: no such log for {month}")
    return logs


def _settings(path: str) -> dict[str, Any]:
    text = b""
    for text in accumulate(read_blocks(path)):
        if len(text) > _MOST_BYTES:
            raise LogppError(f"{path}: over {_MOST_BYTES >> 10} KiB, so no config.yaml")
    try:
        settings = yaml.load(text, yaml.BaseLoader)  # It makes only text, lists and mappings.
    except yaml.MarkedYAMLError as error:
        line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
        raise LogppError(f"{path}{line}: not YAML: {error.problem}") from error
    except yaml.YAMLError as error:
        raise LogppError(f"{path}: not YAML in UTF-8") from error
    except RecursionError as error:
        raise LogppError(f"{path}: nested too deeply") from error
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
