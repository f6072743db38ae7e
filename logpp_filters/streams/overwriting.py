"""Refusing an output that would destroy an input, or another output."""

import os
import stat
from collections.abc import Iterable

from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import inherited_descriptor
from logpp_filters.streams.sources import Source, is_url, source_name

STDOUT = "/dev/stdout"


def refuse_overwriting(outputs: Iterable[Path], inputs: Iterable[Source | None]) -> None:
    """Raise UsageError if an output is an input or another output, under whatever names.

    Devices and pipes may be shared, and so may a descriptor that the caller opened.
    """
    read = {_identity(source): source for source in inputs if source is not None}
    written: dict[object, str] = {}
    for output in outputs:
        name = os.fspath(output)
        is_inherited = inherited_descriptor(name) is not None
        file = _identity(os.path.join(os.curdir, name))
        if file is None:
            if is_inherited or os.path.exists(name):
                continue
        elif file in read:
            raise UsageError(f"{source_name(read[file])}: an input cannot also be an output")
        place = file or os.path.realpath(name)
        if place in written and not (is_inherited and inherited_descriptor(written[place])):
            shown = written[place] if is_inherited else name
            raise UsageError(f"{shown}: two outputs cannot share a file")
        written[place] = name


def _identity(source: Source) -> tuple[int, int] | None:
    """Return the device and inode of a regular file."""
    try:
        if source == "-":
            status = os.fstat(0)
        elif isinstance(source, str) and is_url(source):
            if not source.lower().startswith("file://"):
                return None
            status = os.stat(os.path.expanduser(source[len("file://") :]))
        elif isinstance(source, str | os.PathLike):
            status = os.stat(source)
        elif fileno := getattr(source, "fileno", None):
            status = os.fstat(fileno())
        else:
            return None
    except (OSError, ValueError):  # Whoever opens it will say what is wrong.
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
