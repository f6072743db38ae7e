"""A node's log as a Listing, and telling from its rows whether the node trusts us."""

from logpp_filters.dataone.remote.credentials import HOW_TO_BE_TRUSTED
from logpp_filters.dataone.remote.protocol import Service
from logpp_filters.dataone.remote.web import RemoteError
from logpp_filters.dataone.remote.windows import MAX_PAGE, Listing, Row
from logpp_filters.dataone.times import DAY, now

_CELLS = ("entryId", "identifier", "event", "ipAddress", "userAgent", "subject")
_REDACTED = "<NotAuthorized>"


def log_of(service: Service, page_size: int = MAX_PAGE) -> Listing:
    return Listing(service, "log", "log", "logEntry", "dateLogged", _CELLS, page_size)


def shows_its_log(log: Listing, end: int) -> bool:
    """Say whether the node shows us any row at all. GMN hides rows from an untrusted caller."""
    total, rows = log.page(0, end, 0, 1)
    refuse_redacted(rows, log.service)
    return total > 0


def refuse_hidden(log: Listing) -> None:
    """Raise if the log has no row. A GMN with only private objects shows a stranger such a log."""
    if not shows_its_log(log, now() + DAY):
        cause = f"the log is empty or hidden; if it is hidden, {HOW_TO_BE_TRUSTED}"
        raise RemoteError(f"{log.service.url}: {cause}", "NotAuthorized")


def refuse_redacted(rows: list[Row], service: Service) -> None:
    if any(_REDACTED in (address, subject) for _, (*_, address, _, subject) in rows):
        raise RemoteError(
            f"{service.url}: the log is redacted; {HOW_TO_BE_TRUSTED}", "NotAuthorized"
        )


def is_absent(error: RemoteError) -> bool:
    return error.name in ("NotFound", "NotImplemented") or error.status in (404, 405, 501)
