"""Random stories of logs, held against a plain reading of the rule for copies.

The store must count just what the plain rule does, apart from the files that it holds back. The
rule itself may lose only a twin: a request for the same DOI and second as on another server.
"""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby
from typing import NamedTuple

import pytest
from bases import AGENTS, HOSTS
from in_process import Base
from support import ROOT, run, slow
from xxhash import xxh3_64_hexdigest

from logpp_filters.store.engine import line_prints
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


def url(text):
    return text.split()[7]


def is_varied(texts, monitored=(), least=100):
    return len(set(texts)) >= least and len(set(map(url, texts)).difference(monitored)) > 8


def long_copies(log, repeated):
    """Yield the numbers of the repeated lines that are in a long copy, edited or not."""
    groups = groupby(range(len(log)), repeated.__getitem__)
    stretches = [list(numbers) for is_repeated, numbers in groups if is_repeated]
    stretches = [stretch for stretch in stretches if len(stretch) > 8]
    alike = defaultdict(list)
    for stretch in stretches:
        urls = tuple(map(url, dict.fromkeys(log[n] for n in stretch)))
        if len(urls) < 2 * len(set(urls)):
            alike[urls].append(stretch)
    rounds = {urls: own for urls, own in alike.items() if len({log[s[0]] for s in own}) > 1}
    monitored = {one for urls, own in rounds.items() if len(own) > 8 for one in urls}
    stretches = [s for s in stretches if not any(s in own for own in rounds.values())]
    passages = []
    for stretch in stretches:
        if passages and repeated[passages[-1][1] : stretch[0]].count(False) < 100:
            passages[-1][1] = stretch[-1] + 1
        else:
            passages.append([stretch[0], stretch[-1] + 1])
    if passages and repeated[: passages[0][0]].count(False) <= 8:
        passages[0][0] = 0
    if passages and repeated[passages[-1][1] :].count(False) <= 8:
        passages[-1][1] = len(log)
    for stretch in stretches:
        if is_varied([log[n] for n in stretch], monitored):
            yield from stretch
    for start, stop in passages:
        unedited = [n for n in range(start, stop) if repeated[n]]
        edits, least = stop - start - len(unedited), 1 if stop - start == len(log) else 100
        if 0 < 9 * edits <= len(unedited) and is_varied(
            [log[n] for n in unedited], monitored, least
        ):
            yield from unedited


def joins(first, second):
    """Yield the size of each overlap in which one log ends and the other starts."""
    starts = (start for start, line in enumerate(first) if line == second[0])
    ends = (first[start:] for start in starts)
    return (len(end) for end in ends if end == second[: len(end)] and len(set(end)) >= 4)


def plain_copies(log, longer, repeats_itself=True):
    """Return the numbers of the log's lines that do not count."""
    seen, repeated = {line for other in longer for line in other}, []
    for line in log:
        repeated.append(line in seen)
        if repeats_itself:
            seen.add(line)
    if all(repeated) and (len(log) == 1 or len(set(log)) > 1):
        return set(range(len(log)))
    copies = set(long_copies(log, repeated))
    for other in longer:
        copies.update(range(max(joins(other, log), default=0)))
        copies.update(range(len(log) - max(joins(log, other), default=0), len(log)))
        if len(set(other)) >= 4:  # Only a forgotten log can be the shorter.
            starts = (n for n, line in enumerate(log) if line == other[0])
            for start in (n for n in starts if log[n : n + len(other)] == other):
                copies.update(range(start, start + len(other)))
        if log in (other[: len(log)], other[-len(log) :]):
            copies.update(range(len(log)))
    return copies


@dataclass(eq=False)
class Known:
    lines: tuple
    source: str | None = None
    original: "Known | None" = None  # What it was before it was masked.
    is_original: bool = False
    forgotten: set = field(default_factory=set)  # The numbers of lines.
    read: int = 0  # How many of its lines a run has seen.

    @property
    def texts(self):
        return [line.text for line in self.lines]

    @property
    def is_forgotten(self):
        return len(self.forgotten) == len(self.lines)

    def unforgotten(self):
        return [(n, line) for n, line in enumerate(self.lines) if n not in self.forgotten]

    def is_comparable(self, other):
        return not (self.source and other.source) or self.source == other.source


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
        """Two logs with the same text would be one log."""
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
        self.settle()
        if (name := self.counted_file()) and not self.files[name].original:
            old, address = self.files[name], f"0.0.{next(self.names)}."
            lines = old.lines + self.later_lines(old)[:7]  # Too few to be a masked copy.
            same_start = [log for log in self.known if log.lines[0].time == lines[0].time]
            if self.is_new(lines) and same_start == [old]:
                masked = tuple(s._replace(address=address + s.address.split(".")[3]) for s in lines)
                self.known.append(log := Known(masked, old.source, old, forgotten={*old.forgotten}))
                self.remove(name)
                self.write(f"{name}.1.gz", log)
                self.settle()
                # Too short or too dull a log may be another server's.
                old.is_original = log in self.known
                assert old.is_original == is_varied(old.texts)

    def repair(self):
        self.settle()
        name = self.counted_file()
        if name and len((log := self.files[name]).lines) > 20 and not log.original:
            before, at = log.lines, self.rng.randrange(8, len(log.lines) - 8)
            edit = before[at]._replace(request=(next(self.names),), doi=f"10.1/{next(self.names)}")
            self.base.put(name, [line.text for line in (*before[:at], edit, *before[at + 1 :])])
            assert not self.base.process()
            assert f"logpp run --replace logs/{name}" in self.base.said
            self.base.process(replace=[name])
            if "nothing is changed" in self.base.said:
                self.base.put(name, log.texts)
                self.base.process()
            else:
                # The lost line stays forgotten in later copies.
                gone = {*range(len(before))}
                self.known.append(Known(before, log.source, None, True, gone, len(before)))
                log.lines, log.forgotten = (*before[:at], edit, *before[at + 1 :]), set()

    def forget(self):
        self.settle()
        if self.files:
            log = self.files[name := self.rng.choice(sorted(self.files))]
            undo = log.is_forgotten
            self.base.forget(name, undo=undo)
            if "nothing is changed" not in self.base.said:
                for own in filter(None, [log.original, log]):
                    own.forgotten = set() if undo else set(range(len(own.lines)))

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
            assert "put back" in self.base.said or "may repeat" in self.base.said
            for name in [name for name in self.unread if f"{name}: not counted" in self.base.said]:
                self.known.remove(self.files[name])
                self.remove(name)
        self.unread.clear()
        self.keep_forgotten()

    def keep_forgotten(self):
        """A new line stays forgotten if it is a copy of forgotten lines, and no log had it too."""
        inherited = {}
        for log in (log for log in self.known if log.read < len(log.lines)):
            others = [other for other in self.known if other.is_comparable(log)]
            gone = [[o.texts[n] for n in sorted(o.forgotten)] for o in others if o is not log]
            kept = {line.text for o in others for n, line in o.unforgotten() if n < o.read}
            numbers, texts = zip(*((n, line.text) for n, line in log.unforgotten()), strict=True)
            copies = plain_copies(list(texts), list(filter(None, gone)), repeats_itself=False)
            inherited[log] = {numbers[n] for n in copies if texts[n] not in kept}
        for log, numbers in inherited.items():
            log.forgotten |= numbers
            log.read = len(log.lines)

    def put_back(self):
        """Deliver every log that is gone again, under a new name."""
        for log in self.known:
            if log not in self.files.values() and not log.is_original:
                self.write(f"s{log.source}-back{next(self.names)}.log", log)

    def by_the_plain_rule(self):
        logs = [log for log in self.known if not log.is_forgotten]
        logs.sort(
            key=lambda log: (
                -len(log.unforgotten()),
                xxh3_64_hexdigest(line_prints(b"".join(log.texts))),
            )
        )
        copies = {}
        for rank, log in enumerate(logs):
            longer = [
                [line.text for _, line in o.unforgotten()]
                for o in logs[:rank]
                if o.is_comparable(log)
            ]
            numbers, texts = zip(*((n, line.text) for n, line in log.unforgotten()), strict=True)
            copies[log] = {numbers[n] for n in plain_copies(list(texts), longer)}
        for log in (log for log in logs if not log.is_original):
            passed = copies[log] | copies.get(log.original, set())
            yield from (line for number, line in log.unforgotten() if number not in passed)

    def in_truth(self):
        return {line.request: line for log in self.known for _, line in log.unforgotten()}.values()


def tables(lines):
    rows = [((f"{line.time:%Y-%m}", line.doi.encode()), line.status != 1) for line in lines]
    return Counter(key for key, _ in rows), Counter(key for key, has_failed in rows if has_failed)


def tell(seed, path):
    story = Story(seed, path)
    acts = [story.arrive] * 9 + [story.settle] * 6 + [story.grow, story.delete] * 2
    acts += [story.mask, story.repair, story.forget, story.clean_up]
    for act in story.rng.choices(acts + [story.list_robots] * (seed % 3 == 0), k=16):
        act()
    story.arrive()
    story.settle()
    story.base.aggregate()
    months = story.base.status()["months"]
    if any(month["left_out"] or month["excess"] for month in months):
        # The base has said what it could not do. With the logs, it must mend just that.
        told = sum(month["events"] + month["left_out"] - month["excess"] for month in months)
        story.put_back()
        story.base.update()
        assert story.base.events() == told, seed
    assert story.base.faults() == [], seed
    lines = list(story.by_the_plain_rule())
    assert story.base.table(ITEMS) == tables(lines), seed
    story.base.assert_answers([line.text for line in lines], story.has_clients)
    lost = tables(story.in_truth())[0] - tables(lines)[0]
    alike = Counter((line.time, line.doi.encode()) for line in story.in_truth())
    assert {doi for _, doi in lost} <= {doi for (_, doi), n in alike.items() if n > 1}, seed


@pytest.mark.parametrize(("number", "stories"), [(1, 20), *(slow(n, STORIES) for n in range(20))])
def test_the_store_counts_by_the_plain_rule(number, stories, tmp_path, monkeypatch):
    if number % 2:  # Small logs then cross pages, and days are split, as large ones are.
        for module in ("keys", "matching", "versions", "copies"):
            monkeypatch.setattr(f"{keys.__package__}.{module}.PAGE", 96)
        for name in ("PAGE", "LEAST_EVENTS"):
            monkeypatch.setattr(f"logpp_filters.store.events.resuming.{name}", 96)
        monkeypatch.setattr("logpp_filters.store.counts.tables._LEAST_OF_A_LAYER", 20)
        monkeypatch.setattr("logpp_filters.store.counts.merging._MOST_LAYERS", 6)
        monkeypatch.setattr("logpp_filters.store.settings.Settings.budget", lambda _: 9000)
    for seed in range(number * STORIES, number * STORIES + stories):
        tell(seed, tmp_path / str(seed))


@pytest.mark.slow
def test_on_the_python_path(tmp_path):
    script = """from pathlib import Path; from store.test_stories import tell
for seed in range(12): tell(seed, Path(str(seed)).resolve())"""
    env = {"LOGPP_PURE": "1", "PYTHONPATH": str(ROOT / "tests")}
    run("python", "-c", script, env=env, cwd=tmp_path)
    assert len(list(tmp_path.glob("*/ledger"))) == 12
