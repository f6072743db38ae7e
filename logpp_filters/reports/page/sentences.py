"""A story in one sentence."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from heapq import nlargest
from itertools import groupby
from typing import NamedTuple

from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.parsing.gate import Gate
from logpp_filters.parsing.referrers import NO_REFERRER
from logpp_filters.reports.names import legible
from logpp_filters.reports.page import wording
from logpp_filters.reports.page.figures import Peak
from logpp_filters.reports.page.sources import OTHER, site_name
from logpp_filters.reports.page.stories import Gains, Story
from logpp_filters.streams.errors import plural

_MOST_STORIES = 12  # On one page.
_MOST_NAMES = 3  # Of DOIs, of domains, or of runs of days.
_LONGEST_NAME = 100
_NEARLY_ALL, _MOSTLY = 0.85, 0.5
_MANY_ITEMS = 20
_CLIENTS = {"tool": "scripts and tools", "ai": "AI agents", "robot": "robots"}


class Sentence(NamedTuple):
    when: str
    what: str


class Sentences(NamedTuple):
    told: list[Sentence]  # The latest first.
    untold: int  # The smaller ones that had no room.


def sentences(
    stories: Sequence[Story], gate: Gate, item: str = "DOI", name_prefix: bool = False
) -> Sentences:
    largest = nlargest(_MOST_STORIES, stories, key=lambda story: story.peak.excess)
    largest.sort(key=lambda story: min(story.peak.days, default=story.peak.month), reverse=True)
    told = [
        Sentence(_when(story.peak), ", ".join(_parts(story, gate, item, name_prefix)) + ".")
        for story in largest
    ]
    return Sentences(told, len(stories) - len(told))


def _runs(peak: Peak) -> list[list[date]]:
    numbered = enumerate(sorted(peak.days))
    return [[day for _, day in run] for _, run in groupby(numbered, lambda n: n[1].day - n[0])]


def _when(peak: Peak) -> str:
    if len(runs := _runs(peak)) > _MOST_NAMES:
        return f"{len(peak.days)} days of {wording.month_name(peak.month)}"
    return f"{_listed(map(_run_name, runs))} {wording.month_name(peak.month)}".strip()


def _run_name(days: Sequence[date]) -> str:
    return f"{days[0].day} to {days[-1].day}" if days[1:] else str(days[0].day)


def _parts(story: Story, gate: Gate, item: str, name_prefix: bool) -> Iterator[str]:
    excess, items, domains = story.peak.excess, _largest(story.items), _largest(story.domains)
    are_apart = len(_runs(story.peak)) > 1
    yield "together " * are_apart + f"{wording.rounded(excess)} more than usual"
    if story.prefix == NO_PREFIX and item == "DOI":
        item = "name"
    share = sum(items.values()) / excess
    is_spread = share < _MOSTLY and story.spread >= _MANY_ITEMS
    owner = (
        story.prefix.decode() if name_prefix and story.prefix and story.prefix != NO_PREFIX else ""
    )
    if is_spread:
        many = wording.rounded(story.spread, down=True)
        yield f"spread over at least {many} {item}s" + (f" of {owner}" if owner else "")
    elif items:
        which = f"one {item}" if len(items) == 1 else plural(len(items), item)
        names = (_text(gate.item(name, int(gain))) for name, gain in items.items())
        yield f"{_how_much(share)} for {which} ({_listed(names)})"
    elif owner:
        yield f"for the prefix {owner}"
    for client, words in _CLIENTS.items():
        if story.clients.get(client, 0) >= _MOSTLY * excess:
            yield f"{_how_much(story.clients[client] / excess)} by {words}"
    if story.failures >= _MOSTLY * excess:
        yield f"{_how_much(story.failures / excess)} failing"
    if (unreferred := domains.pop(NO_REFERRER, 0) / excess) >= _MOSTLY:
        yield "with no referrer" if unreferred >= _NEARLY_ALL else "mostly with no referrer"
        if is_spread:
            yield "which is typical of a crawler"
    elif domains:
        shown = sorted(dict.fromkeys(site_name(name, gate) for name in domains), key=OTHER.__eq__)
        sites = _listed("other sites" if n == OTHER else legible(n, _LONGEST_NAME) for n in shown)
        yield "partly " * (sum(domains.values()) < _MOSTLY * excess) + f"from {sites}"


def _largest(gains: Gains) -> dict[bytes, float]:
    return dict(sorted(gains.items(), key=lambda gain: (-gain[1], gain[0]))[:_MOST_NAMES])


def _how_much(share: float) -> str:
    return "nearly all" if share >= _NEARLY_ALL else "mostly" if share >= _MOSTLY else "partly"


def _text(name: bytes) -> str:
    return legible(name.decode(errors="backslashreplace"), _LONGEST_NAME)


def _listed(names: Iterable[str]) -> str:
    *others, last = list(names) or [""]
    return f"{', '.join(others)} and {last}" if others else last
