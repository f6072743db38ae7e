"""The daily job, and the marks that it keeps."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

from logpp_filters.dataone.batches import Batch, Mark
from logpp_filters.dataone.config import Config
from logpp_filters.dataone.enriching.events import enrich
from logpp_filters.dataone.enriching.marking import Marker, redo
from logpp_filters.dataone.enriching.metadata import Metadata
from logpp_filters.dataone.enriching.refreshing import refresh
from logpp_filters.dataone.failures import OnFailure, give_up, guarded
from logpp_filters.dataone.harvesting.logs import harvest
from logpp_filters.dataone.harvesting.replication import replicate
from logpp_filters.dataone.index import open_index
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.remote.credentials import Credentials
from logpp_filters.dataone.remote.protocol import Node, listed_nodes
from logpp_filters.dataone.remote.web import RemoteError
from logpp_filters.dataone.times import midnight, stamp
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.locks import take_lock


def run_daily(
    config: Config,
    *,
    end: int | None = None,
    verify_from: int | None = None,
    on_failure: OnFailure = give_up,
) -> Iterator[tuple[str, int]]:
    """Do each step in turn, and yield its name and the number of records that it stored."""
    peers = [peer for peer in config.peers if peer.enabled]
    enabled = {name: node for name, node in config.nodes.items() if node.enabled}
    remotes = [*peers, *enabled.values(), *filter(None, [config.cn])]
    if not (config.cn or config.nodes or config.peers):
        raise LogppError(f"{config.file}: nothing to harvest; add [nodes], [cn] or [[peers]]")
    for name, node in enabled.items():
        if not (node.url or config.cn):
            raise LogppError(f"{config.file}: nodes.{name}.url is missing, and there is no [cn]")
    for connection in dict.fromkeys(remote.connection for remote in remotes):
        Credentials(connection)  # A bad file is told of once, and not for every server.

    with _locked(config) as index:
        recovered = 0
        for peer in peers:
            changes = replicate(peer.url, peer.connection, index.marks())
            recovered += index.write(guarded(changes, on_failure))
        yield "recovered", recovered

        cn = Metadata(config.cn.url, config.cn.connection, config.formats) if config.cn else None
        own = dict(_own_servers(config, cn, on_failure))
        listed = list(guarded(_listed_nodes(config), on_failure))
        nodes = [Node(enabled[name].url, name, "", enabled[name].connection) for name in own]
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

        apart = [name for name, node in config.nodes.items() if node.url]
        updated = 0
        for only, server in [*own.items(), *([(None, cn)] if cn else [])]:
            corrections = refresh(
                index,
                server,
                skip=apart,
                only=only,
                geoip=config.geoip,
                verify_from=verify_from,
                on_failure=on_failure,
            )
            updated += index.write(guarded(corrections, on_failure, "metadata changes"))
        yield "updated", updated


def redo_stored(config: Config, parts: Collection[str]) -> int:
    """Give the stored events their "places" or "robots" again. Return how many changed."""
    if "places" in parts and not config.geoip:
        raise LogppError(f"{config.file}: geoip is missing, so there are no places to give")
    with _locked(config) as index:
        return index.write(redo(index, Marker(config.geoip, config.robots), parts))


def mark_table(config: Config) -> list[tuple[str, str, str]]:
    """Return (node, on or off, its mark or -) for each node that is configured or has a mark."""
    with open_index(_location(config), "peek") as index:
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


def _own_servers(
    config: Config, cn: Metadata | None, on_failure: OnFailure
) -> Iterator[tuple[str, Metadata]]:
    """A node with a URL of its own also serves its own metadata."""
    for name, node in config.nodes.items():
        if node.enabled and node.url:
            try:
                yield name, Metadata(node.url, node.connection, config.formats or cn)
            except RemoteError as error:
                on_failure(f"{name}: {error}")


def _listed_nodes(config: Config) -> Iterator[Node]:
    if config.cn is None:
        return
    wanted = {name for name, node in config.nodes.items() if node.enabled and not node.url}
    for node in listed_nodes(config.cn.url, config.cn.connection):
        given = config.nodes.get(node.id)
        if config.harvests(node.id) and not (given and given.url):
            wanted.discard(node.id)
            usual = (
                config.cn.connection if node.url.rstrip("/") == config.cn.url else config.connection
            )
            connection = given.connection if given else usual
            yield replace(node, connection=connection, optional=node.optional and not given)
    if wanted:
        raise RemoteError(f"{config.cn.url}: it does not list {', '.join(sorted(wanted))}")


def _location(config: Config) -> str:
    if config.index is None:
        raise LogppError(
            f'{config.file}: index is missing; start the file with index = "events.db"'
        )
    return config.index


@contextmanager
def _locked(config: Config) -> Iterator[Index]:
    location = _location(config)
    with open(config.lock, "ab") as lock:
        if not take_lock(lock.fileno()):
            raise LogppError(f"{config.lock}: another run is at work; try again later")
        with open_index(location, "write") as index:
            yield index
