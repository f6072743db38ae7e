"""The setting `items`: a regular expression whose group names the item that a path belongs to."""

import re
import warnings

from logpp_filters.parsing.patterns import Pattern
from logpp_filters.parsing.programs import Unsupported

_ESCAPE_CLASS_OR_ANCHOR = re.compile(rb"\\.|\[\^?\]?(?:\\.|[^\]\\])*+\]|[$^]", re.DOTALL)
_ANCHORS = {b"^": rb"\A", b"$": rb"\Z"}  # The matcher knows them only in this spelling.
# The matcher works on bytes, and a letter such as é must not end a word.
_CLASSES = {rb"\w": rb"\w\x80-\xff", rb"\W": rb"\x00-/:-@\[-\^`{-\x7f"}


class ItemPattern:
    """Strangers choose the paths, so the matcher is the one that takes linear time."""

    def __init__(self, text: str) -> None:
        """Raise ValueError if the text will not do. Its message goes after the setting's name."""
        spelled = _ESCAPE_CLASS_OR_ANCHOR.sub(_for_the_matcher, text.encode())
        try:
            with warnings.catch_warnings(action="ignore"):
                groups = re.compile(spelled).groups
                self._pattern = Pattern(spelled, 0)
            self._pattern.search(b"")
        except (re.error, OverflowError, RecursionError) as error:
            cause = getattr(error, "msg", "too large")
            raise ValueError(f"is not a regular expression: {cause}") from error
        except Unsupported as error:
            raise ValueError(
                r"may not have \b, a back reference, a lookbehind, a ^ after its start, "
                "or a repeated group that can be empty"
            ) from error
        if not groups:
            raise ValueError("needs a group in round brackets, as in '^/records/([0-9]+)'")
        if groups > 1:
            raise ValueError("may have only one group, the item; write the others as (?:a|b)")

    def item_of(self, path: bytes) -> bytes:
        """Return the text of the group, or b"". This may raise TooManyWays."""
        match = self._pattern.search(path)
        return (match.groups()[0] or b"") if match else b""


def _for_the_matcher(found: re.Match[bytes]) -> bytes:
    if (text := found[0]).startswith(b"["):
        return re.sub(rb"(?s)\\.", lambda escape: _CLASSES.get(escape[0], escape[0]), text)
    return b"[%s]" % _CLASSES[text] if text in _CLASSES else _ANCHORS.get(text, text)
