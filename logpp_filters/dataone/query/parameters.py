"""A query string's parameters. Reading a parameter takes it, and the rest can be refused."""

import re
from collections import defaultdict
from urllib.parse import unquote

from logpp_filters.dataone.query.tree import InvalidRequest, quoted

MAX_LENGTH = 32_768
# Solr's parameters and their prefixes. These are never ignored, as that would change the answer.
_SOLRS = re.compile(
    r"(?:f|facet|stats|json|group|hl|mlt|spellcheck|suggest|terms|tv|shards?|stream|csv|expand|q"
    r"|debug|debugQuery|explainOther|qt|qf|mm|pf[23]?|ps[23]?|qs|tie|bq|bf|boost|uf|sow|rq|rqq"
    r"|lowercaseOperators|stopwords|sfield|pt|d|NOW|TZ|timeAllowed|cpuAllowed|memAllowed|tr"
    r"|omitHeader|echoParams|echoHandler|minExactCount|segmentTerminateEarly|partialResults"
    r"|distrib|collection|_route_|ids?|useParams|expr|stmt|analytics|clustering|cache|query"
    r"|(?:enable|force|exclusive)Elevation|elevateIds|excludeIds|expandMacros|multiThreaded)(?:\.|$)"
)


class Parameters:
    def __init__(self, query: str) -> None:
        if len(query) > MAX_LENGTH:
            raise InvalidRequest(f"the query is longer than {MAX_LENGTH:,} characters")
        self.given: dict[str, list[str]] = defaultdict(list)
        self._taken: set[str] = set()
        for pair in filter(None, query.split("&")):
            name, _, value = pair.partition("=")
            self.given[_decoded(name).strip()].append(_decoded(value))

    def all(self, name: str, field: str | None = None) -> list[str]:
        """Take a parameter. For a field, `f.FIELD.name` comes first."""
        names = [f"f.{field}.{name}", name] if field else [name]
        self._taken.update(names)
        return next((self.given[name] for name in names if name in self.given), [])

    def one(self, name: str, field: str | None = None) -> str | None:
        values = self.all(name, field)
        if len(set(values)) > 1:
            raise InvalidRequest(f"{name} is given more than once")
        return values[0] if values else None

    def choice(self, name: str, *choices: str, field: str | None = None) -> str | None:
        value = self.one(name, field)
        if value is None:
            return None
        for choice in choices:
            if value.strip().lower() == choice.lower():
                return choice
        raise InvalidRequest(f"{name}={quoted(value)} is not supported; use {' or '.join(choices)}")

    def flag(self, name: str, field: str | None = None) -> bool | None:
        value = self.choice(name, "true", "false", "on", "off", "yes", "no", field=field)
        return None if value is None else value in ("true", "on", "yes")

    def number(self, name: str, default: int, low: int, high: int, field: str | None = None) -> int:
        value = self.one(name, field)
        if value is None:
            return default
        if not (re.fullmatch(r"-?[0-9]{1,19}", value.strip()) and low <= int(value) <= high):
            raise InvalidRequest(f"{name} must be a whole number from {low} to {high}")
        return int(value)

    def refuse_the_rest(self) -> None:
        for name in self.given:
            if name not in self._taken:
                raise InvalidRequest(
                    f"the parameter {quoted(name)} is not supported, or has no effect here"
                )

    def ignore_strays(self) -> list[str]:
        """Take and return the names that are not parameters of Solr, which Solr would ignore."""
        strays = [name for name in self.given if name not in self._taken and not _SOLRS.match(name)]
        for name in strays:
            if re.search(r'[\s:"()]', name):
                raise InvalidRequest(
                    f"{quoted(name)} needs q= or fq= before it, as in q=event:read; "
                    "or if it follows an & that is part of a value, write that & as %26"
                )
        self._taken.update(strays)
        return strays


def _decoded(text: str) -> str:
    """Decode URL escapes. A plus becomes a space, unless it is quoted or the text has spaces."""
    if " " not in text:
        text = re.sub(r'("[^"]*")|\+', lambda match: match[1] or " ", text)
    try:
        text = unquote(text, errors="strict")
        text.encode()
    except UnicodeError as error:
        raise InvalidRequest("the query is not UTF-8") from error
    if "\0" in text:
        raise InvalidRequest("a query cannot hold NUL")
    return text
