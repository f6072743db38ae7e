"""The setting `items`: a regular expression whose group names the item that a path belongs to."""

import re
import warnings

from logpp_filters.parsing.patterns import Pattern, respelled
from logpp_filters.parsing.programs import TooLarge, Unsupported


class ItemPattern:
    """Strangers choose the paths, so the matcher is the one that takes linear time."""

    def __init__(self, text: str) -> None:
        """Raise ValueError if the text will not do. Its message goes after the setting's name."""
        spelled = respelled(text)
        try:
            with warnings.catch_warnings(action="ignore"):
                groups = re.compile(spelled).groups
                self._pattern = Pattern(spelled, 0)
            self._pattern.search(b"")
        except (re.error, OverflowError, RecursionError) as error:
            cause = getattr(error, "msg", "too large")
            raise ValueError(f"is not a regular expression: {cause}") from error
        except TooLarge as error:
            raise ValueError("has counts in {} that are too large; write + instead") from error
        except Unsupported as error:
            raise ValueError(
                "may not have a back reference, or a repeated group that can be empty"
            ) from error
        if not groups:
            raise ValueError("needs a group in round brackets, as in '^/records/([0-9]+)'")
        if groups > 1:
            raise ValueError("may have only one group, the item; write the others as (?:a|b)")

    def item_of(self, path: bytes) -> bytes:
        """Return the text of the group, or b"". This may raise TooManyWays."""
        match = self._pattern.search(path)
        return (match.groups()[0] or b"") if match else b""
