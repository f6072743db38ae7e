"""Keeping a copy of distribute/ in a bucket."""

import os

from xxhash import xxh3_128

from logpp_filters.store import layout
from logpp_filters.store.files import read_record, write_record
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.s3 import Folder
from logpp_filters.streams.sources import raw_pieces

_RECORD = "ledger/published.json"
_UNSURE = ["", ""]


def publish(url: str) -> None:
    """Upload the files that changed, and remove the objects that we published and are gone."""
    folder = Folder(url)
    places = read_record(_RECORD).get("places", {})
    published: dict[str, list[str]] = places.setdefault(folder.url, {})  # Name -> stamp, hash.
    if not published and not layout.months_on_disk():
        # A first run that failed, or the wrong base, must not empty the tables of a live site.
        raise LogppError(f"{folder.url}: nothing is published, as the base has no months yet")
    stamps = {}
    for name in layout.entries("distribute"):
        if name[0] != "." and os.path.isfile(path := f"distribute/{name}"):
            status = os.stat(path)
            stamps[name] = f"{status.st_size}-{status.st_mtime_ns}"
    touched = [name for name in stamps if published.get(name, _UNSURE)[0] != stamps[name]]
    gone = sorted(published.keys() - stamps.keys())
    if not touched and not gone:
        return
    if unsure := {name for name, known in published.items() if known == _UNSURE}:
        folder.abort_uploads(unsure)
    folder.check()
    now = {name: [stamps[name], _content(name)] for name in touched}
    changed = [name for name in touched if published.get(name, _UNSURE)[1] != now[name][1]]
    # Recorded first, so that whatever a crash leaves in the bucket is known to be ours.
    published.update(now | dict.fromkeys(changed + gone, _UNSURE))
    write_record(_RECORD, {"places": places})

    def note_uploaded(name: str) -> None:
        published[name] = now[name]

    try:
        folder.upload({name: f"distribute/{name}" for name in changed}, note_uploaded)
        folder.remove(gone, published.__delitem__)
    finally:
        write_record(_RECORD, {"places": places})


def _content(name: str) -> str:
    digest = xxh3_128()
    for piece in raw_pieces(f"distribute/{name}"):
        digest.update(piece)
    return digest.hexdigest()
