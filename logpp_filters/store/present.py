"""The present day and the last month, in UTC."""

import re
from datetime import UTC, date, datetime, timedelta

from logpp_filters.store.layout import MONTH
from logpp_filters.streams.errors import UsageError


def today() -> date:
    return datetime.now(UTC).date()


def month_named(text: str) -> str:
    """Read a month such as 2025-03, or `last` for the month before the present one."""
    if text.lower() == "last":
        return (today().replace(day=1) - timedelta(days=1)).isoformat()[:7]
    if not re.fullmatch(MONTH, text):
        raise UsageError(f"'{text}' is not a month such as 2025-03, or last")
    return text
