"""Reading a URL through smart_open, which is slow to import and so loaded only here."""

from collections.abc import Iterator

from logpp_filters.streams.errors import LogppError, describe

_TIMEOUT_SECONDS = 60


def url_pieces(url: str, name: str, size: int) -> Iterator[bytes]:
    """Yield the URL's bytes. A failure is a one-line error that shows `name` instead of the URL."""
    scheme = url.partition(":")[0].lower()
    if scheme == "s3":
        from logpp_filters.streams.s3 import object_pieces

        yield from object_pieces(url, size)
        return
    import smart_open

    options = {"timeout": _TIMEOUT_SECONDS} if scheme in ("http", "https") else {}
    try:
        # smart_open would guess the compression from the name; we look at the bytes.
        with smart_open.open(url, "rb", compression="disable", transport_params=options) as file:
            while piece := file.read(size):
                yield piece
    except Exception as error:  # Each transport has its own family of errors.
        cause = describe(error).replace(url, name)
        if query := url.partition("?")[2]:
            cause = cause.replace(query, "...")
        raise LogppError(f"{name}: {cause}") from error
