"""The daily job, and the marks that it keeps."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from logpp_filters.dataone.batches import Batch, Mark
from logpp_filters.dataone.config import Config, Remote
from logpp_filters.dataone.enriching.clients import ClientLookup, redo
from logpp_filters.dataone.enriching.events import enrich
from logpp_filters.dataone.enriching.metadata import Metadata
from logpp_filters.dataone.enriching.refreshing import refresh
from logpp_filters.dataone.failures import OnFailure, give_up, guarded
from logpp_filters.dataone.harvesting.logs import harvest
from logpp_filters.dataone.harvesting.replication import replicate
from logpp_filters.dataone.index import open_index
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.node_tables import warn_of_unknown_nodes
from logpp_filters.dataone.remote.credentials import Credentials
from logpp_filters.dataone.remote.protocol import Node, listed_nodes
from logpp_filters.dataone.remote.web import RemoteError
from logpp_filters.dataone.times import midnight, stamp
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.locks import take_lock

_CHANGES_LOCK = ".changes"  # `--only changes` has its own lock, so that a harvest cannot delay it.


def run_daily(
    config: Config,
    *,
    end: int | None = None,
    verify_from: int | None = None,
    on_failure: OnFailure = give_up,
) -> Iterator[tuple[str, int]]:
    """Do each step in turn, and yield its name and the number of records that it stored."""
    peers = [peer for peer in config.peers if peer.enabled]
    if not (config.cn or config.nodes or config.peers):
        raise LogppError(f"{config.file}: nothing to harvest; add [nodes], [cn] or [[peers]]")
    _check_servers(config, peers)
    with _locked(config) as index:
        recovered = 0
        for peer in peers:
            changes = replicate(peer.url, peer.connection, index.marks())
            recovered += index.write(guarded(changes, on_failure))
        yield "recovered", recovered

        cn, own = _metadata_servers(config, on_failure)
        listed = list(guarded(_listed_nodes(config, index), on_failure))
        nodes = [
            Node(config.nodes[name].url, name, "", config.nodes[name].connection) for name in own
        ]
        batches = harvest(
            nodes + listed,
            index=index,
            verify_from=verify_from,
            end=end,
            jobs=config.jobs,
            page_size=config.page_size,
            on_failure=on_failure,
        )
        enriched = enrich(
            batches,
            metadata=own | {node.id: cn for node in listed if cn},
            geoip=config.geoip,
            robots=config.robots,
            index=index,
            on_failure=on_failure,
        )
        yield "harvested", index.write(enriched)
        full_check = partial(refresh, verify_from=verify_from)
        yield "updated", _update(config, index, full_check, cn, own, on_failure)


def apply_changes(config: Config, on_failure: OnFailure = give_up) -> int:
    """Apply new changes of system metadata, also during a harvest. Return the events updated."""
    _check_servers(config, [])
    if not (config.cn or any(node.enabled for node in config.nodes.values())):
        raise LogppError(f"{config.file}: no server to ask for changes; add [nodes] or [cn]")
    with _locked(config, _CHANGES_LOCK) as index:
        cn, own = _metadata_servers(config, on_failure)
        return _update(config, index, partial(refresh, quick=True), cn, own, on_failure)


def redo_stored(config: Config, parts: Collection[str]) -> int:
    """Work out the indexed events' "places" or "robots" again. Return how many events changed."""
    if "places" in parts and not config.geoip:
        raise LogppError(f"{config.file}: geoip is missing, and --redo places needs it")
    # A check for changes that ran meanwhile could write an event back with its old flags.
    with _lock(config.lock + _CHANGES_LOCK), _locked(config) as index:
        return index.write(redo(index, ClientLookup(config.geoip, config.robots), parts))


def mark_table(config: Config) -> list[tuple[str, str, str]]:
    """Return (node, on or off, its mark or -) for each node that is configured or has a mark."""
    with open_index(config.index_location(), "peek") as index:
        marks = {name: time for (kind, name), time in index.marks().items() if kind == "node"}
    return [
        (node, "on" if config.harvests(node) else "off", marks.get(node, "-"))
        for node in sorted({*marks, *config.nodes})
    ]


def reset_mark(config: Config, node: str, start: int | None = None) -> None:
    """Have the next run harvest a node from `start`, or else from the beginning of its log."""
    if start is not None and start > midnight():
        raise UsageError("a mark cannot be later than 00:00 UTC today")
    with _locked(config) as index:
        marks = index.marks()
        if node not in config.nodes and not any(name == node for _, name in marks):
            raise LogppError(f"{node}: no such node; --marks lists them")
        time = stamp(start) if start else ""
        gap = (Mark("gap", node, time),) if time > marks.get(("node", node), "") else ()
        index.write([Batch([], (Mark("node", node, time), Mark("reset", node, "yes"), *gap))])


def _check_servers(config: Config, peers: list[Remote]) -> None:
    """Refuse a node that has no address, and a bad file of credentials, before any request."""
    enabled = {name: node for name, node in config.nodes.items() if node.enabled}
    for name, node in enabled.items():
        if not (node.url or config.cn):
            raise LogppError(f"{config.file}: nodes.{name}.url is missing, and there is no [cn]")
    remotes = [*peers, *enabled.values(), *filter(None, [config.cn])]
    for connection in dict.fromkeys(remote.connection for remote in remotes):
        Credentials(connection)


def _metadata_servers(
    config: Config, on_failure: OnFailure
) -> tuple[Metadata | None, dict[str, Metadata]]:
    """Return the Coordinating Node, and each node that has its own URL, by its id."""
    cn = Metadata(config.cn.url, config.cn.connection, config.formats) if config.cn else None
    own = {}
    for name, node in config.nodes.items():
        if node.enabled and node.url:
            try:
                own[name] = Metadata(node.url, node.connection, config.formats or cn)
            except RemoteError as error:
                on_failure(f"{name}: {error}")
    return cn, own


def _update(
    config: Config,
    index: Index,
    check: Callable[..., Iterator[Batch]],
    cn: Metadata | None,
    own: dict[str, Metadata],
    on_failure: OnFailure,
) -> int:
    """Run a check for changed metadata against each server. Return how many events it updated."""
    with_url = [name for name, node in config.nodes.items() if node.url]
    updated = 0
    for only, server in [*own.items(), *([(None, cn)] if cn else [])]:
        corrections = check(
            index, server, skip=with_url, only=only, geoip=config.geoip, on_failure=on_failure
        )
        updated += index.write(guarded(corrections, on_failure, "metadata changes"))
    return updated


def _listed_nodes(config: Config, index: Index) -> Iterator[Node]:
    """Yield the nodes to harvest from the Coordinating Node's list, and report mistyped ids."""
    listed = listed_nodes(config.cn.url, config.cn.connection) if config.cn else []
    # A mistyped id on a node that is switched on is an error: below, or when the node is asked.
    off = [
        name
        for name, node in config.nodes.items()
        if not node.enabled and (config.cn or not node.url)
    ]
    warn_of_unknown_nodes(config.file, off, index, [node.id for node in listed])
    if config.cn is None:
        return
    wanted = {name for name, node in config.nodes.items() if node.enabled and not node.url}
    for node in listed:
        given = config.nodes.get(node.id)
        if config.harvests(node.id) and not (given and given.url):
            wanted.discard(node.id)
            usual = (
                config.cn.connection if node.url.rstrip("/") == config.cn.url else config.connection
            )
            connection = given.connection if given else usual
            yield replace(node, connection=connection, optional=node.optional and not given)
    if wanted:
        raise RemoteError(
            f"{config.file}: the Coordinating Node does not list {', '.join(sorted(wanted))}; "
            "correct the id under [nodes], or give the node a url"
        )


@contextmanager
def _locked(config: Config, lock_suffix: str = "") -> Iterator[Index]:
    """Open the index for writing, under the site's lock."""
    location = config.index_location()
    with _lock(config.lock + lock_suffix), open_index(location, "write") as index:
        yield index


@contextmanager
def _lock(path: str) -> Iterator[None]:
    with open(path, "ab") as lock:
        if not take_lock(lock.fileno()):
            raise LogppError(f"{path}: another run is at work; try again later")
        yield
