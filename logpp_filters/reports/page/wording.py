"""Dates and numbers as the page writes them, in every locale."""

from datetime import date

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def month_name(day: date) -> str:
    return f"{MONTHS[day.month - 1]} {day.year}"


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


def rounded(value: int, down: bool = False) -> str:
    """For an estimate: 7,364 is 7,400."""
    unit = 10 ** max(0, len(str(value)) - 2)
    return number((value + (0 if down else unit // 2)) // unit * unit)


def rate(value: float) -> str:
    """For events a day, which may be few."""
    return number(value) if value >= 100 or not value else f"{value:.{1 if value >= 1 else 2}f}"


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
