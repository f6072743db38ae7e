"""The columns of an event, and the rules that the scanner asks about."""

from collections.abc import Sequence
from operator import itemgetter

from logpp_filters.parsing.clients.own_lists import NO_LISTS, OwnLists
from logpp_filters.parsing.dates import start_of_day, start_of_minute
from logpp_filters.parsing.dois import clean, doi_prefix
from logpp_filters.parsing.domains import SuffixList
from logpp_filters.parsing.outcomes import fate_of
from logpp_filters.parsing.referrers import origin
from logpp_filters.parsing.requests import DETAILS, Request
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.formats import EVENT_COLUMNS
from logpp_filters.streams.lines import MAX_LINE

# Escaping can triple a line's size. The next filter must still be able to read the event, also with
# a count added.
MAX_EVENT = MAX_LINE - 64
DEFAULT_FIELDS = EVENT_COLUMNS[:6]
_OF_EVERY_LINE = "time address access op status ms prefix referrer agent client".split()  # noqa: SIM905
FIELDS = (*EVENT_COLUMNS, *_OF_EVERY_LINE, *DETAILS)
# SLOTS says where the scanner holds each field and role. The enum in shapes.h has the same order.
_NAMED = FIELDS.index("bytes") + 1
_ONLY_ROLES = ("request", "target", "decoded", "forwarded", "line", "local_zone")
SLOTS = (*FIELDS[:_NAMED], *_ONLY_ROLES, *FIELDS[_NAMED:])


class Rules:
    """Writes requests as events with the chosen fields."""

    def __init__(
        self, fields: Sequence[str], suffixes: SuffixList, robots: OwnLists = NO_LISTS
    ) -> None:
        chosen = [field.lower() for field in fields]
        unknown = [field for field in chosen if field not in FIELDS]
        if unknown or not 0 < len(chosen) <= 64:
            problem = f"no field '{unknown[0]}'" if unknown else "choose 1 to 64 fields"
            raise UsageError(f"{problem}; the fields are {', '.join(FIELDS)}")
        self.header = "\t".join(chosen).encode() + b"\n"
        self.fields = chosen
        self.needs_origin = not set(chosen).isdisjoint(EVENT_COLUMNS[2:])
        # The extra column makes itemgetter return a tuple even for a single field.
        self._pick = itemgetter(*map(FIELDS.index, chosen), 0)
        self._has_details = not set(chosen).isdisjoint(DETAILS)
        self._suffixes, self._classifier, self.networks = suffixes, None, b""
        if "client" in chosen:
            from logpp_filters.parsing.clients.classifier import Classifier

            self._classifier = Classifier(robots)
            self.networks = _packed(robots.networks)

    def event(self, request: Request) -> bytes:
        address, access, time, op, status, ms, item, referrer, agent, details, _ = request
        columns = (
            *(time[:10], item, *(self._origin(referrer) if self.needs_origin else [b""] * 5)),
            *(time, clean(address), clean(access), op, status, ms, doi_prefix(item)),
            *(clean(referrer), clean(agent), self._client(agent, address, time)),
            *((own and clean(own) for own in details) if self._has_details else ()),
        )
        return b"\t".join(self._pick(columns)[:-1]) + b"\n"

    def _origin(self, referrer: bytes) -> tuple[bytes, bytes, bytes, bytes, bytes]:
        code, host, path = origin(referrer)
        domain = self._suffixes.registrable_domain(host)
        return code, host, host[: -len(domain) - 1], domain, clean(path)

    def _client(self, agent: bytes, address: bytes, time: bytes) -> bytes:
        if not self._classifier:
            return b""
        texts = (clean(agent).decode(), address.decode("latin-1"), time.decode())
        return self._classifier.client(*texts).encode()

    # The C scanner calls the methods below, and caches their answers.

    def origin_columns(self, referrer: bytes) -> bytes:
        return b"\t".join(self._origin(referrer))

    def client_of_agent(self, agent: bytes) -> bytes:
        """Return the month from which the agent is a robot, and then its client until then."""
        assert self._classifier
        client, outdated_from = self._classifier.of_agent(clean(agent).decode())
        return (outdated_from + client).encode()

    def private_networks(self, _: bytes) -> bytes:
        from logpp_filters.parsing.clients.addresses import private_networks

        return _packed(private_networks())

    def day_start(self, question: bytes) -> bytes:
        return start_of_day(*_stamp_and_zone(question))

    def minute_start(self, question: bytes) -> bytes:
        return start_of_minute(*_stamp_and_zone(question))

    def fate(self, question: bytes) -> bytes:
        """The question is a status, and then a `w` if a web server gave it."""
        return bytes([fate_of(question.endswith(b"w"), question.removesuffix(b"w"))])

    def listed_names(self, _: bytes) -> bytes:
        """Return the names in the suffix rules. origins.h groups hosts into kinds by them."""
        return b"\n".join(self._suffixes.rules).replace(b"!", b"") + b"\n"


def _packed(networks: Sequence[tuple[int, int]]) -> bytes:
    """For the scanner: each network's first and last address, in 16 bytes each."""
    return b"".join(end.to_bytes(16) for ends in networks for end in ends)


def _stamp_and_zone(question: bytes) -> tuple[bytes, bool, bytes]:
    """Split a question. A resolver's is STAMP NUL, and a web server's is STAMP newline ZONE."""
    if question.endswith(b"\0"):
        return question[:-1], False, b""
    stamp, _, local_zone = question.rpartition(b"\n")
    return stamp, True, local_zone
