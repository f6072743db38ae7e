"""Random stories of logs, held against a plain reading of the rule for copies.

The plain rule knows no edited copies. So the store may take more lines for copies than that does,
but only lines that truly are copies. In one story of a thousand it also takes a twin: a request for
the same DOI in the same second as on another server, inside an edited copy or at a log's start.
"""

import random
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby
from typing import NamedTuple

import pytest
from bases import AGENTS, HOSTS
from in_process import Base
from support import ROOT, run, slow

from logpp_filters.store.identity import keys
from logpp_filters.store.schema import ITEMS

START = datetime(2024, 1, 31, 22)
STORIES = 100  # In each slow test.


class Line(NamedTuple):
    request: tuple  # What truly happened. Two servers' health checks differ in nothing else.
    time: datetime
    address: str
    doi: str
    status: int

    @property
    def text(self):
        return spelled(*self[1:])


@cache
def spelled(time, address, doi, status):
    number = 0 if "check" in doi else time.minute
    referrer, agent = HOSTS[number % len(HOSTS)], AGENTS[number % len(AGENTS)]
    return f'{address} HTTP:HDL "{time}.000Z" 1 {status} 5ms {doi} "" "{referrer}"'.encode() + (
        agent + b"\n"
    )


@cache
def server(number, urls, every):
    """Return a server's lines over a turn of the month. A monitor asks all servers at once."""
    rng, lines = random.Random(number), []
    for n in range(600):
        time, doi = START + timedelta(seconds=30 * n), f"10.5555/{int(60 ** rng.random())}"
        doi = doi.replace("5555/1", "55551/1") if n % 2 else doi
        lines.append(Line((number, n), time, f"198.18.{number}.{n % 250}", doi, 1 + (n % 7 == 0)))
        for url in range(urls if n % every == 0 else 0):
            lines.append(Line((number, n, url), time, "192.0.2.9", f"10.5555/check{url}", 1))
    return tuple(lines)


def is_copy(run, log):
    if len(run) == len(log):
        return len(set(run)) >= 2 or len(run) == 1
    return len(set(run)) >= 200 and len({line.split()[7] for line in run}) > 8


def joins(first, second):
    """Yield the size of each overlap in which one log ends and the other starts."""
    starts = (start for start, line in enumerate(first) if line == second[0])
    ends = (first[start:] for start in starts)
    return (len(end) for end in ends if end == second[: len(end)] and len(set(end)) >= 4)


def plain_copies(log, longer):
    """Return the numbers of the log's lines that do not count."""
    seen, marks, copies = {line for other in longer for line in other}, [], set()
    for line in log:
        marks.append(line in seen)
        seen.add(line)
    for is_repeated, group in groupby(range(len(log)), marks.__getitem__):
        numbers = list(group)
        if is_repeated and is_copy([log[n] for n in numbers], log):
            copies.update(numbers)
    for other in longer:
        copies.update(range(max(joins(other, log), default=0)))
        copies.update(range(len(log) - max(joins(log, other), default=0), len(log)))
        if log in (other[: len(log)], other[-len(log) :]):
            copies.update(range(len(log)))
    return copies


@dataclass(eq=False)
class Known:
    lines: tuple
    source: str | None = None
    original: "Known | None" = None  # What it was before it was masked.
    is_original: bool = False
    is_forgotten: bool = False

    @property
    def texts(self):
        return [line.text for line in self.lines]


class Story:
    def __init__(self, seed, path):
        self.rng, self.base = random.Random(seed), Base(path)
        monitor = self.rng.choice([(0, 1), (1, 3), (1, 40), (9, 3), (9, 60), (70, 300)])
        self.servers = [server(number, *monitor) for number in range(3)]
        self.known, self.files, self.unread, self.names = [], {}, set(), iter(range(999))
        self.has_sources = self.rng.random() < 0.2
        self.has_clients = True  # They are those of the published lists.
        sources = '[sources]\n0 = "s0-*"\n1 = ["s1-*"]\n' * self.has_sources
        (path / "logpp.toml").write_text(f'robots = "robots"\n{sources}')
        (path / "robots").write_text("")

    def cut(self, number=None):
        lines = self.servers[self.rng.randrange(3) if number is None else number]
        size = self.rng.choice([1, 2, 3, 5, 30, 150, 199, 200, 260, 420]) + self.rng.randrange(3)
        edges = [lines.index(k.lines[-1]) + 1 for k in self.known if k.lines[-1] in lines]
        start = self.rng.choice([*edges, self.rng.randrange(len(lines))]) - self.rng.randrange(8)
        return lines[max(0, start) :][:size] or lines[:size]

    def some_log(self):
        rng, first = self.rng, self.cut(number := self.rng.randrange(3))
        kind = rng.choice(["cut"] * 4 + ["joined", "merged", "extract", "retry"])
        if kind == "joined":
            return first + self.cut(), None
        if kind == "merged":
            same_time = (
                s for s in self.servers[number - 1] if first[0].time <= s.time <= first[-1].time
            )
            return tuple(sorted([*first, *same_time], key=lambda line: line.time)), None
        if kind == "extract":
            digits = rng.sample("0123456789", rng.choice([1, 5, 9]))
            first = tuple(line for line in first if line.doi[-1] in digits) or first
        if kind == "retry":
            first += first[-rng.choice([2, 150, 230]) :] + self.cut(number)
        return first, str(number) if self.has_sources and number < 2 else None

    def write(self, name, log):
        self.files[name] = log
        self.unread.add(name)
        self.base.put(name, log.texts)

    def is_new(self, lines):
        """Two logs of one length would rank by their hashes, which the plain rule does not know."""
        return all(len(log.lines) != len(lines) for log in self.known)

    def arrive(self):
        lines, source = self.some_log()
        if self.is_new(lines):
            self.known.append(Known(lines, source))
            self.write(f"s{source}-n{next(self.names)}.log", self.known[-1])

    def counted_file(self):
        logs = self.files.items()
        names = [n for n, log in logs if n not in self.unread and not log.is_forgotten]
        return self.rng.choice(names) if names else None

    def later_lines(self, log):
        lines = next((own for own in self.servers if log.lines[-1] in own), ())
        return lines and lines[lines.index(log.lines[-1]) + 1 :][: self.rng.choice([1, 7, 250])]

    def grow(self):
        if name := self.counted_file():
            log = self.files[name]
            if self.is_new(lines := log.lines + self.later_lines(log)):
                log.lines = lines
                self.write(name, log)

    def mask(self):
        if (name := self.counted_file()) and not self.files[name].original:
            old, address = self.files[name], f"0.0.{next(self.names)}."
            lines = old.lines + self.later_lines(old)
            if self.is_new(lines):
                masked = tuple(s._replace(address=address + s.address.split(".")[3]) for s in lines)
                self.known.append(Known(masked, old.source, old))
                old.is_original = True
                self.remove(name)
                self.write(f"{name}.1.gz", self.known[-1])

    def repair(self):
        self.settle()
        name = self.counted_file()
        if name and len((log := self.files[name]).lines) > 20 and not log.original:
            before, at = log.lines, self.rng.randrange(8, len(log.lines) - 8)
            edit = before[at]._replace(request=(next(self.names),), doi=f"10.1/{next(self.names)}")
            log.lines = (*before[:at], edit, *before[at + 1 :])
            self.write(name, log)
            self.base.process()
            if "earlier version stays counted" in self.base.said:
                log.lines = before
                self.write(name, log)
            else:
                assert "repaired" in self.base.said

    def forget(self):
        self.settle()
        if self.files:
            log = self.files[name := self.rng.choice(sorted(self.files))]
            if self.base.forget(name, undo=log.is_forgotten):
                for own in filter(None, [log.original, log]):
                    own.is_forgotten = not log.is_forgotten
            else:
                assert "nothing is changed" in self.base.said

    def delete(self):
        if names := sorted(self.files.keys() - self.unread):
            self.remove(self.rng.choice(names))

    def remove(self, name):
        del self.files[name]
        self.base.delete(f"logs/{name}")

    def list_robots(self):
        self.has_clients = False
        (self.base.path / "robots").write_text(self.rng.choice(["curl", "Safari", "198.18.1.*"]))

    def clean_up(self):
        self.base.delete("processed")

    def settle(self):
        if self.unread and not self.base.process():
            assert "put back" in self.base.said
        self.unread.clear()

    def by_the_plain_rule(self):
        logs = sorted((k for k in self.known if not k.is_forgotten), key=lambda k: -len(k.lines))
        copies = {}
        for rank, log in enumerate(logs):
            longer = [
                o for o in logs[:rank] if not (o.source and log.source) or o.source == log.source
            ]
            copies[log] = plain_copies(log.texts, [other.texts for other in longer])
        for log in (log for log in logs if not log.is_original):
            passed = copies[log] | copies.get(log.original, set())
            yield from (line for number, line in enumerate(log.lines) if number not in passed)

    def in_truth(self):
        logs = (log for log in self.known if not log.is_forgotten)
        return {line.request: line for log in logs for line in log.lines}.values()


def tables(lines):
    rows = [((f"{line.time:%Y-%m}", line.doi.encode()), line.status != 1) for line in lines]
    return Counter(key for key, _ in rows), Counter(key for key, has_failed in rows if has_failed)


def tell(seed, path):
    """Return how the store stands to the plain rule."""
    story = Story(seed, path)
    acts = [story.arrive] * 9 + [story.settle] * 6 + [story.grow, story.delete] * 2
    acts += [story.mask, story.repair, story.forget, story.clean_up]
    for act in story.rng.choices(acts + [story.list_robots] * (seed % 3 == 0), k=16):
        act()
    story.arrive()
    story.settle()
    story.base.update()
    if any(month["left_out"] or month["excess"] for month in story.base.status()["months"]):
        return "told what it could not do"
    assert story.base.faults() == [], seed
    lines = list(story.by_the_plain_rule())
    plain, truth, lost = tables(lines), tables(story.in_truth()), Counter()
    for ours, by_rule, true in zip(story.base.table(ITEMS), plain, truth, strict=True):
        assert ours <= by_rule, seed
        lost += (by_rule & true) - ours
    alike = Counter((line.time, line.doi.encode()) for line in story.in_truth())
    assert {doi for _, doi in lost} <= {doi for (_, doi), n in alike.items() if n > 1}, seed
    if story.base.table(ITEMS) != plain:
        return "lost twins" if lost else "took more copies"
    story.base.assert_answers([line.text for line in lines], story.has_clients)
    return "exact"


@pytest.mark.parametrize(("number", "stories"), [(1, 30), *(slow(n, STORIES) for n in range(20))])
def test_the_store_counts_by_the_plain_rule(number, stories, tmp_path, monkeypatch):
    if number % 2:  # Small logs then cross pages, and days are split, as large ones are.
        for module in ("keys", "matching", "ends", "versions", "judging"):
            monkeypatch.setattr(f"{keys.__package__}.{module}.PAGE", 96)
        monkeypatch.setattr("logpp_filters.store.counts.layers.LEAST_EVENTS", 20)
        monkeypatch.setattr("logpp_filters.store.counts.layers._MOST_LAYERS", 6)
        monkeypatch.setattr("logpp_filters.store.settings.Settings.budget", lambda _: 9000)
    seeds = range(number * STORIES, number * STORIES + stories)
    verdicts = Counter(tell(seed, tmp_path / str(seed)) for seed in seeds)
    assert verdicts["exact"] > 0.85 * stories
    assert verdicts["lost twins"] <= 1


@pytest.mark.slow
def test_on_the_python_path(tmp_path):
    script = """from pathlib import Path; from store.test_stories import tell
print(*(tell(seed, Path(str(seed)).resolve()) for seed in range(12)))"""
    env = {"LOGPP_PURE": "1", "PYTHONPATH": str(ROOT / "tests")}
    assert run("python", "-c", script, env=env, cwd=tmp_path).stdout.count(b"exact") >= 10
