"""analyzed/ and distribute/: whether they need making again, and putting new files in place."""

import os
from collections.abc import Iterable

from xxhash import xxh3_128

from logpp_filters import __version__
from logpp_filters.job import layout
from logpp_filters.job.ledger import Ledger, read_record, write_record
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import sync

_RECORD = "ledger/derived.json"
_DRAFT = ".new.draft"


def begin(directory: str, suffix_list: str, if_changed: bool) -> None:
    """Make the directory's draft, unless `if_changed` and it would come out as it is."""
    Ledger.recovered()
    layout.discard_drafts()
    if directory == "analyzed":
        inputs = _fingerprint([*_files("aggregated"), suffix_list], layout.DOMAIN_LISTS)
    elif os.path.exists("analyzed/month-doi.csv-chunks"):
        inputs = _fingerprint(_files("analyzed"))
    else:
        raise LogppError("nothing is analyzed yet; run logpp analyze first")
    if if_changed and _made().get(directory) == [inputs, _outputs(directory)]:
        return
    if directory == "analyzed":
        _check_lists()
    os.makedirs(f"{directory}/{_DRAFT}")
    # The inputs as they are now: a list may be edited while the stage runs.
    write_record(_RECORD, made={**_made(), directory: [inputs, None]})


def finish(directory: str) -> None:
    """Give the draft's files their final names. Those that are hidden were scratch."""
    from filecmp import cmp

    draft = f"{directory}/{_DRAFT}"
    names = [name for name in layout.entries(draft) if not name.startswith(".")]
    if directory == "distribute":  # Mirrors go by the time of a file.
        old = set(names).intersection(layout.entries(directory))
        same = {name for name in old if cmp(f"{draft}/{name}", f"{directory}/{name}", False)}
        names = [name for name in names if name not in same]
    for name in names:
        sync(f"{draft}/{name}")
    for name in sorted(names, key=lambda name: os.path.islink(f"{draft}/{name}")):
        os.replace(f"{draft}/{name}", f"{directory}/{name}")
    layout.discard(draft)
    sync(directory)
    made = _made()
    write_record(_RECORD, made={**made, directory: [made[directory][0], _outputs(directory)]})


def _check_lists() -> None:
    """Four filters read the lists at once, and a typing error should be told only once."""
    for path in filter(os.path.lexists, layout.DOMAIN_LISTS):
        from logpp_filters.parsing.domain_lists import read_domain_list

        list(read_domain_list(path))


def _made() -> dict[str, list[str | None]]:
    made: dict[str, list[str | None]] = read_record(_RECORD).get("made", {})
    return made


def _files(directory: str) -> list[str]:
    return [f"{directory}/{name}" for name in layout.entries(directory) if name[0] != "."]


def _outputs(directory: str) -> str:
    return _fingerprint(_files(directory))


def _fingerprint(paths: Iterable[str], typed: Iterable[str] = ()) -> str:
    digest = xxh3_128(__version__.encode())
    for path in filter(None, paths):
        status = os.stat(path) if path[0] == "/" else os.lstat(path)
        digest.update(b"%s %d %d\0" % (os.fsencode(path), status.st_size, status.st_mtime_ns))
    for path in filter(os.path.lexists, typed):
        with open(path, "rb") as file:
            digest.update(b"%s %s\0" % (path.encode(), file.read()))
    return digest.hexdigest()
