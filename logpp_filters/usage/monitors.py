"""Monitors: visitors who ask for one URL round the clock, whatever they call themselves.

A day is twelve periods of two hours. No reader asks for one item in each of twelve periods in a
row, and the readers behind one campus address pause at night. A monitor that checks every two
hours, or more often, does not pause. judging.py finds who never paused, and `Monitors` spares the
proxies among them.
"""

from collections.abc import Sequence
from datetime import date

from logpp_filters.parsing.clients.addresses import overlap_test, private_networks
from logpp_filters.usage.origins import ORIGIN, span_of

PERIODS = 12
_HOURS = 24 // PERIODS


def period_of(click: bytes) -> int:
    """Return the number of the period that a click's time lies in."""
    day = date.fromisoformat(click[:10].decode())
    return day.toordinal() * PERIODS + int(click[11:13]) // _HOURS


class Monitors:
    """Spares the addresses that stand for many readers: --proxies, and private or missing ones."""

    def __init__(self, proxies: Sequence[tuple[int, int]], mask: int) -> None:
        self._tests, self._mask = (overlap_test(proxies), overlap_test(private_networks())), mask

    def among(self, tireless: list[bytes]) -> list[bytes]:
        """Return the monitors among those who never paused. Each entry ends with its origin."""
        return [own for own in tireless if not self._is_shared(own[-ORIGIN:])]

    def _is_shared(self, masked: bytes) -> bool:
        span = span_of(int(masked, 16) ^ self._mask)
        return span is not None and any(overlaps(*span) for overlaps in self._tests)
