"""The layouts as the C scanner takes them, and its questions about JSON."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from logpp_filters.parsing.escapes import Escapes
from logpp_filters.parsing.fields import SLOTS, Rules
from logpp_filters.parsing.json_lines import Chosen, JsonFormats
from logpp_filters.parsing.layouts import Action, Layout, Sources
from logpp_filters.parsing.reader import LineReader
from logpp_filters.parsing.requests import Rejection

_ALWAYS = "time local_zone status request verb target decoded line identifier".split()  # noqa: SIM905
_END_OF_KEYS = b"\xff"


class Tuned(NamedTuple):
    action: int
    escapes: int
    steps: bytes
    classes: bytes
    sources: bytes  # A refusal has the fate that stands for its cause instead.


def needed_roles(rules: Rules) -> set[str]:
    roles = {*_ALWAYS, *rules.fields}
    if rules.needs_origin:
        roles.add("referrer")
    if "client" in roles:
        roles.update(["agent", "address"] if rules.networks else ["agent"])
    if "url" in roles:
        roles.add("query")
    if "address" in roles:
        roles.add("forwarded")
    return roles


def tuned_layouts(layouts: Sequence[Layout], roles: Collection[str]) -> Iterator[Tuned]:
    """Yield the layouts up to the first that the C cannot run. Python reads the remaining lines."""
    for layout in layouts:
        if not (program := layout.regex.program).is_tuned():
            return
        sources = _packed(layout.sources, roles)
        yield Tuned(layout.action, layout.escapes, program.steps, program.classes, sources)


def tuned_refusals(reader: LineReader, fate_for: Callable[[Rejection], int]) -> list[Tuned]:
    """Return what lets the C reject a line that no layout fits, unless it cannot run them all."""
    loose = [loose for layout in reader.layouts for loose in layout.loose]
    if not all(layout.regex.program.is_tuned() for layout in (*reader.layouts, *loose)):
        return []
    tuned = list(tuned_layouts(loose, ()))
    for cause, regex in reader.refusals:
        steps, classes, _ = regex.search_program
        tuned.append(Tuned(Action.REFUSAL, Escapes.NONE, steps, classes, bytes([fate_for(cause)])))
    return tuned


def json_answer(formats: JsonFormats, roles: Collection[str], question: bytes) -> bytes:
    """Tell the C scanner how to read a line of JSON.

    The question has the number of each known key in the line, and then the values of the keys in
    `formats.telling`. The answer is the format's escapes, and then its sources. An answer with no
    sources makes the scanner skip the line. An empty answer means that no format fits.
    """
    numbers, _, values = question.partition(_END_OF_KEYS)
    present = {formats.keys[number] for number in numbers}
    telling = zip(formats.telling, values.split(b"\n"), strict=False)
    chosen = formats.choose(present, {key: value for key, value in telling if key in present})
    if isinstance(chosen, Chosen):
        return bytes([chosen.escapes]) + _packed(chosen.sources, roles)
    return bytes([Escapes.NONE]) if chosen else b""


def _packed(sources: Sources, roles: Collection[str]) -> bytes:
    """Pack each source as a slot and a group or key number, or as a slot, 0, a size and a text."""
    return b"".join(
        bytes([SLOTS.index(role), *([part] if isinstance(part, int) else [0, len(part), *part])])
        for role, parts in sources.items()
        if role in roles
        for part in parts
    )
