"""The history of any DOI, path, prefix, domain or host, from a base's stored counts."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Literal, NamedTuple, TypeAlias

from logpp_filters.counts.blocks import Count
from logpp_filters.counts.rows import NO_PREFIX, Period, prefix_of
from logpp_filters.reports import unknowns
from logpp_filters.reports.breakdowns import By, Part, broken_down, of_item, of_prefix, under_prefix
from logpp_filters.reports.completeness import tell_of_incomplete
from logpp_filters.reports.keys import Key, Kind, bare, meanings
from logpp_filters.reports.resolutions import measure_of
from logpp_filters.store.counts.snapshot import StoredMonth, snapshot
from logpp_filters.store.counts.tables import after
from logpp_filters.store.schema import DOMAINS, HOSTS, ITEM_SOURCES, ITEMS, PREFIXES, Per
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, UsageError, excerpt, plural, warn
from logpp_filters.streams.months import check_months

_Figure: TypeAlias = tuple[bytes, bytes, int, int]  # Name, period, attempts, failures.
_BATCH = 4000
_MEMORY = 256 << 20  # More years' counts than fit in this are sorted in TMPDIR.


class Question(NamedTuple):
    """The arguments of `lookup`, which explains them."""

    keys: Sequence[str]
    failed: bool
    first: str | None
    last: str | None
    per: Per | Literal["year"]
    by: By | None
    under: bool
    all_dois: bool
    exact: bool
    header: bool
    resolutions: bool = False


def lookup(
    base: Path,
    *keys: str,
    failed: bool = False,
    first: str | None = None,
    last: str | None = None,
    per: Per | Literal["year"] = "month",
    by: By | None = None,
    under: bool = False,
    all_dois: bool = False,
    exact: bool = False,
    header: bool = False,
    resolutions: bool = False,
    unseen: list[str] | None = None,
) -> Iterator[bytes]:
    """Yield the keys' counts in the months from `first` to `last`, which are like "2024-02".

    resolutions  counts only the successes that came from no robot and no AI agent
    by         adds a second key to a DOI or a prefix: the referring "domain", or the "client"
    under      lists each host of a domain, or each DOI or path with a given prefix or start
    all_dois   lists every DOI, and takes no keys
    exact      tries each key just as it is spelled, before trying its normal form
    unseen     is a list, to which the keys that those months have never seen are added
    """
    question = Question(
        keys, failed, first, last, per, by, under, all_dois, exact, header, resolutions
    )
    yield from answer(base, question, [] if unseen is None else unseen, set())


def answer(
    base: Path, question: Question, unseen: list[str], left_out: set[str]
) -> Iterator[bytes]:
    """Do as `lookup` does. Add to `left_out` the months that lack the counts for some key."""
    _check(question)
    keys, failed, first, last, period, by, under, all_dois, _, header, resolutions = question
    count = Count.FAILURES if failed else Count.SUCCESSES if resolutions else Count.ATTEMPTS
    per: Per = "month" if period == "year" else period  # Years are added up at the end.
    with snapshot(base, first, last) as every:
        months, asked = every, _Asked(every, question._replace(per=per))
        # Sorted keys mostly lie in the block that was read for the key before.
        seen = {k: asked.add(k.encode(errors="surrogateescape")) for k in sorted(set(keys))}
        unseen += [key for key in dict.fromkeys(keys) if not seen[key]]
        if odd := asked.ambiguous:
            warn(
                f"warning: {_some(odd)} looked up in normal form, but the logs also have requests "
                "in exactly that spelling; --exact counts those requests"
            )
        if urls := asked.taken_for_referrers:
            warn(
                f"warning: {_some(urls)} looked up by host: these are the requests that the host "
                "referred, not the requests for that page"
            )
        if urls := asked.with_queries:
            warn(
                f"warning: {_some(urls)} looked up by path alone, as a base keeps no queries: "
                "these are the requests for that path with any query"
            )
        if failed:
            months = unknowns.with_outcomes(months)
        elif resolutions and not by:
            unknowns.tell_of_measures(months)
        detailed, parts = months, asked.parts()
        if by == "client" or (resolutions and (by or per == "day")):
            detailed = unknowns.with_clients(months)
        elif by or (per == "day" and Kind.PREFIX in asked.kinds):
            detailed = unknowns.with_sources(months, by or per)
        elif not failed:
            if Kind.PREFIX in asked.kinds and not under:
                detailed = unknowns.with_prefixes(months)
            if all_dois or under or Kind.ITEM in asked.kinds:
                unknowns.tell_of_rare_items(months)
        left_out.update(month.name for month in every if month not in detailed)
        tell_of_incomplete(base, first, last)
        if header:
            names = ["doi" if all_dois else "key", *filter(None, [by]), period, "count"]
            yield "\t".join(names).encode() + b"\n"
        # Resolutions are added up from the rows by client. A month without those has only totals.
        split = [own for own in detailed if by or per == "day" or measure_of(own) == "resolutions"]
        plain = [] if by else [own for own in months if not (resolutions and own in split)]
        streams = [broken_down(parts, split, by, per, count)] if parts or by else []
        streams += [] if by else [_spelled(asked.figures, plain, count)]
        for month in plain:
            streams += [month.counts(ITEMS, count)] if all_dois else asked.listings(month, count)
        if len(streams) > 1:
            from logpp_filters.counts.reading import checked_merge

            streams = [checked_merge([("its counts", filter(None, s)) for s in streams], True)]
        if period == "year":
            from logpp_filters.counts.spilling import resorted

            streams = [resorted(streams[0], _MEMORY, period=Period.YEAR)]
        yield from filter(None, streams[0])


def _some(keys: Sequence[bytes]) -> str:
    first = excerpt(keys[0])
    return f"{plural(len(keys), 'key')}, such as {first}, were" if keys[1:] else f"{first} was"


def _check(question: Question) -> None:
    keys, failed, first, last, per, by, under, every, _, _, resolutions = question
    if failed and resolutions:
        raise UsageError("--failed and --resolutions do not go together")
    check_months(first, last)
    if per not in ("day", "month", "year"):
        raise UsageError("the period is day, month or year")
    if by not in (None, "domain", "client"):
        raise UsageError(f"counts are not kept by '{by}'; use --by domain, or --by client")
    if every and (keys or under):
        raise UsageError("--all lists every DOI, so it takes no KEY and no --under")
    if per == "day" and (every or under):
        raise UsageError(
            "--per day: DOIs and hosts are kept by month; for days, ask for a prefix or a domain, "
            f"without {'--all' if every else '--under'}"
        )
    if per == "day" and by == "domain":
        raise UsageError(
            "--per day: the counts by domain are kept by month; use --by domain alone, "
            "or --per day --by client for a prefix"
        )


class _Asked:
    """Collects the keys of a question, and finds out what each of them means in these months."""

    def __init__(self, months: Sequence[StoredMonth], question: Question) -> None:
        self._months, self._question = months, question
        self._per, self._under, self._exact = question.per, question.under, question.exact
        self.ambiguous: list[bytes] = []  # Keys that were requested both as typed and normalized.
        self.taken_for_referrers: list[bytes] = []  # URLs that may have been meant as a path.
        self.with_queries: list[bytes] = []  # Typed paths whose query was dropped.
        self._figures: dict[Key, list[_Figure]] = {}
        self._listed: set[bytes] = set()  # The prefixes and starts that --under lists.
        self.kinds: set[Kind] = set()

    @property
    def figures(self) -> set[_Figure]:
        keys = (key for key in self._keys() if key.kind is not Kind.PREFIX or self._per == "month")
        return {figure for key in keys for figure in self._figures[key]}

    def parts(self) -> set[Part]:
        """Return the stored rows that `by`, resolutions or a prefix's days need."""
        by, seen = self._question.by, [key for key in self._keys() if self._figures[key]]
        if not by and self._per == "month" and not self._question.resolutions:
            return set()
        if self._question.all_dois:
            return {Part(ITEM_SOURCES)}
        return {
            *(of_item(name) for kind, name in seen if kind is Kind.ITEM),
            *(of_prefix(name, by) for kind, name in seen if kind is Kind.PREFIX),
            *(under_prefix(prefix, ITEM_SOURCES) for prefix in self._outermost()),
        }

    def add(self, typed: bytes) -> bool:
        """Take the first meaning of a key that the months have seen. Say whether there was one."""
        keys, literal = meanings(typed), Key(Kind.ITEM, typed)
        keys = [literal, *keys] if self._exact else keys
        for key in keys:
            if self._under and (
                key.kind is Kind.PREFIX or (key.kind is Kind.ITEM and b"/" in key.name)
            ):
                if any(any(_listing(month, key.name, Count.ATTEMPTS)) for month in self._months):
                    self._listed.add(key.name)
                    return True
            elif figures := [f for month in self._months for f in self._in_month(month, key)]:
                self._take(key, figures)
                is_other = key.kind is Kind.ITEM and key != literal and not self._exact
                if is_other and any(month.row(ITEMS + typed) for month in self._months):
                    self.ambiguous.append(typed)
                if key.kind is Kind.DOMAIN and any(map(self._may_be_meant, keys)):
                    self.taken_for_referrers.append(typed)
                if key.is_path and b"?" in typed and b"?" not in key.name:
                    self.with_queries.append(typed)
                return True
        if keys:
            self._take(keys[0], [])
        return not bare(typed)

    def listings(self, month: StoredMonth, count: Count) -> list[Iterator[bytes]]:
        """Return sorted streams of the counts that --under lists."""
        ranges = [start for start in self._outermost() if start != NO_PREFIX]
        groups = filter(None, [ranges, self._listed & {NO_PREFIX}])
        return [chain(*(_listing(month, prefix, count) for prefix in group)) for group in groups]

    def _outermost(self) -> list[bytes]:
        """Return what is listed, in order. /a/b is left out if /a or (none) lists it already."""
        kept: list[bytes] = []
        for start in sorted(self._listed, key=lambda start: under_prefix(start, ITEMS)):
            outer = under_prefix(kept[-1], ITEMS).start if kept and kept[-1] != NO_PREFIX else None
            is_inside = outer is not None and under_prefix(start, ITEMS).start.startswith(outer)
            has_none = NO_PREFIX in self._listed and b"/" in start and prefix_of(start) == NO_PREFIX
            if not (is_inside or has_none):
                kept.append(start)
        return kept

    def _may_be_meant(self, key: Key) -> bool:
        """A URL that ends with its host's slash may mean the home page, if the base has that."""
        return key.is_path and any(month.row(ITEMS + b"/") for month in self._months)

    def _keys(self) -> Iterator[Key]:
        """Yield the keys, except for the DOIs that are listed under their prefix anyway."""
        for key in self._figures:
            if key.kind is not Kind.ITEM or prefix_of(key.name) not in self._listed:
                yield key

    def _take(self, key: Key, figures: list[_Figure]) -> None:
        if self._per == "day" and key.is_path:
            if figures:
                raise _not_by_day(key.name, "path", "'(none)', which is all the paths together")
        elif self._per == "day" and key.kind is Kind.ITEM and (figures or b"10." in key.name):
            raise _not_by_day(key.name, "DOI", f"its prefix, {prefix_of(key.name).decode()}")
        if self._question.by and key.kind is Kind.DOMAIN and figures:
            raise UsageError(
                f"--by {self._question.by}: {excerpt(key.name)} is a referrer, and only DOIs and "
                "prefixes can be split; --all --by domain shows the DOIs that each domain referred"
            )
        if self._question.resolutions and figures and key.kind is Kind.DOMAIN:
            raise UsageError(
                f"--resolutions: {excerpt(key.name)} is a referrer, and those are kept without "
                "clients; use --all --by domain, and pick its rows"
            )
        if self._question.resolutions and self._question.by == "domain" and key.kind is Kind.PREFIX:
            raise UsageError(
                "--resolutions: a prefix's domains are kept without clients; add --under"
            )
        self.kinds.add(key.kind)
        self._figures[key] = figures

    def _in_month(self, month: StoredMonth, key: Key) -> list[_Figure]:
        name = key.name
        if key.kind is Kind.PREFIX:
            totals = month.derived(PREFIXES, name) if month.has_prefixes else {}
            return [(name, month.period, *figures) for figures in totals.values()]
        if key.kind is Kind.ITEM:
            row = month.row(ITEMS + name)
            return [(name, month.period, row[1], row[2])] if row else []
        start = (HOSTS if self._under else DOMAINS) + name + b"\t"
        rows = [(own[len(start) :], n, f) for own, n, f in month.rows(start, after(start))]
        if rows and self._under:
            return [(host, month.period, n, f) for host, n, f in rows]
        if rows and self._per == "day":
            return [(name, day, n, f) for day, n, f in rows]
        rows = rows or _host_rows(month, name)
        if rows and self._per == "day":
            raise _not_by_day(name, "host", "its domain")
        attempts, failures = sum(row[1] for row in rows), sum(row[2] for row in rows)
        return [(name, month.period, attempts, failures)] if rows else []


def _host_rows(month: StoredMonth, host: bytes) -> list[tuple[bytes, int, int]]:
    """Return a host's rows, which are stored under its domain.

    Every ending of the host is tried, as its domain depends on the suffix list in use at the time.
    """
    labels = host.split(b".")
    endings = (b".".join(labels[start:]) for start in range(len(labels)))
    return list(filter(None, (month.row(b"%s%s\t%s" % (HOSTS, end, host)) for end in endings)))


def _not_by_day(name: bytes, kind: str, nearest: str) -> LogppError:
    return UsageError(
        f"--per day: {excerpt(name)} is a {kind}, and those are kept by month; ask for {nearest}"
    )


def _listing(month: StoredMonth, prefix: bytes, count: Count) -> Iterator[bytes]:
    return under_prefix(prefix, ITEMS).counts(month, count)


def _spelled(
    figures: Iterable[_Figure], months: Sequence[StoredMonth], count: Count
) -> Iterator[bytes]:
    kept = {month.period[:7] for month in months}
    counts = ((name, period, (n, f, n - f)[count]) for name, period, n, f in sorted(figures))
    lines = (b"%s\t%s\t%d\n" % row for row in counts if row[2] and row[1][:7] in kept)
    return iter(lambda: b"".join(islice(lines, _BATCH)), b"")
