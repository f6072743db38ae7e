"""Dates and numbers as the page writes them, in every locale."""

from collections.abc import Sequence
from datetime import date

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def month_name(day: date) -> str:
    return f"{MONTHS[day.month - 1]} {day.year}"


def months_name(starts: Sequence[date], by_count: bool = False) -> str:
    """Name months that are in order. With `by_count`, say that others may lie between them."""
    first, last = month_name(starts[0]), month_name(starts[-1])
    if by_count and starts[1:]:
        return (
            f"{len(starts)} months from {first} to {last}" if starts[2:] else f"{first} and {last}"
        )
    if len(starts) == 12 and starts[0].year == starts[-1].year:
        return str(starts[0].year)
    return f"{first} – {last}" if starts[1:] else first


def listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def day_name(day: date) -> str:
    return f"{day.day} {month_name(day)}"


def span_name(first: date, last: date) -> str:
    if first == last:
        return day_name(first)
    if first.year != last.year:
        return f"{day_name(first)} – {day_name(last)}"
    if first.month != last.month:
        return f"{first.day} {MONTHS[first.month - 1]} – {day_name(last)}"
    return f"{first.day}–{day_name(last)}"


def number(value: float) -> str:
    return f"{round(value):,}"


def short_number(value: float) -> str:
    """For an axis: 1500000 is 1.5M."""
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if value >= size:
            return f"{value / size:.4g}{letter}"
    return f"{value:.4g}"


def percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def short_percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def change(share: float) -> str:
    return "0.0%" if abs(share) < 0.0005 else f"{share:+.1%}".replace("-", "−")
