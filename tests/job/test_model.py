"""Random slices, reused names, deletions, repairs, forgets and kills, against sets of lines."""

import os
import random
import shutil
from dataclasses import dataclass, field

import pytest
from bases import assert_holds, published, put, status, stream
from reports.answers import assert_answers
from sabotage import killed
from support import run, shell

GRID = 100
SERVERS = [stream(seed, 12 * GRID, days=45) for seed in range(3)]


@dataclass
class Known:
    """A text that the base has read."""

    server: int
    names: set = field(default_factory=set)
    forgotten: frozenset = frozenset()
    is_repaired: bool = False


class Story:
    def __init__(self, seed, directory):
        self.rng, self.directory, self.base = random.Random(seed), directory, directory / "base"
        self.known, self.files, self.last, self.touched = {}, {}, {}, set()
        self.edits = iter(stream(seed + 1000, 200, days=45))
        (self.base / "logs").mkdir(parents=True)

    def counted(self):
        return {line for text, log in self.known.items() for line in {*text} - log.forgotten}

    def history(self, name, server):
        return [t for t, log in self.known.items() if name in log.names and log.server == server]

    def write(self, name, text, server):
        last = self.known.get(self.last.get(name))
        if (
            text not in self.known
            and last
            and self.last[name] not in {**self.files, name: 0}.values()
        ):
            self.known[text] = Known(server, forgotten=last.forgotten & {*text})
        self.files[name] = self.last[name] = text
        self.touched.add(name)
        self.known.setdefault(text, Known(server)).names.add(name)
        put(self.base, name, list(text))

    def slice(self):
        """Any lines of a server, under a name that may have held others."""
        name = self.rng.choice(["a.log", "b.gz", "c.log", "d.gz", "e.log", "f.gz"])
        server = self.rng.randrange(len(SERVERS))
        start, stop = sorted(self.rng.sample(range(13), 2))
        text = tuple(SERVERS[server][start * GRID : stop * GRID])
        earlier = self.history(name, server)
        is_growth = any(old != text and old == text[: len(old)] for old in earlier)
        if not (
            name in self.touched or is_growth or any(self.known[t].is_repaired for t in earlier)
        ):
            self.write(name, text, server)

    def own_file(self):
        """Return a file whose text has had no other name, nor its name another of that server."""
        names = [
            name
            for name, text in sorted(self.files.items())
            if self.known[text].names == {name} and name not in self.touched
            if self.history(name, self.known[text].server) == [text]
        ]
        return self.rng.choice(names) if names else None

    def grow(self):
        if name := self.own_file():
            old = self.files[name]
            lines = SERVERS[self.known[old].server]
            text = old + tuple(lines[lines.index(old[-1]) + 1 :][:GRID])
            if text not in self.known:
                self.known[text] = self.known.pop(old)
                self.write(name, text, self.known[text].server)

    def repair(self):
        if name := self.own_file():
            old = self.files[name]
            at = self.rng.randrange(len(old) // GRID) * GRID + self.rng.randrange(5, 15)
            # It is edited near a cut, which leaves a long stretch in every overlap.
            text = (*old[:at], next(self.edits), *old[at + 1 :])
            log = self.known.pop(old)
            self.known[text] = Known(log.server, is_repaired=True)
            self.write(name, text, log.server)
            if not self.finish(must=False):
                self.known.pop(text)
                self.known[old] = log
                self.write(name, old, log.server)

    def delete(self):
        if names := sorted(self.files.keys() - self.touched):
            del self.files[name := self.rng.choice(names)]
            (self.base / "logs" / name).unlink()

    def empty(self):
        if names := sorted(self.files.keys() - self.touched):
            del self.files[name := self.rng.choice(names)]
            put(self.base, name, b"")

    def clean(self):
        if self.rng.random() < 0.5:
            shutil.rmtree(self.base / "processed", ignore_errors=True)

    def forget(self):
        self.finish()
        if self.files:
            text = self.files[name := self.rng.choice(sorted(self.files))]
            log = self.known[text]
            command = ["forget", *["--undo"] * bool(log.forgotten), self.base, name]
            self.maybe_kill(*command)
            done = shell(f"logpp {' '.join(map(str, command))} || echo refused")
            if done.stdout:
                assert b"was deleted" in done.stderr
            else:
                log.forgotten = frozenset(() if log.forgotten else text)

    def maybe_kill(self, *command):
        if self.rng.random() < 0.3:
            killed(self.directory, self.rng.randint(1, 40), *command)

    def finish(self, must=True):
        self.maybe_kill("run", self.base)
        done = shell("logpp process . || echo refused; logpp aggregate .", self.base)
        self.touched.clear()
        if done.stdout:
            (failure,) = status(self.base)["failed"]
            assert not must and "was deleted" in failure["error"], failure
        return not done.stdout


@pytest.mark.parametrize("seed", range(int(os.environ.get("LOGPP_TEST_SEEDS", "4"))))
def test_the_base_holds_the_models_lines(tmp_path, seed):
    story = Story(seed, tmp_path)
    acts = [story.slice] * 6 + [story.grow, story.repair] * 2
    acts += [story.delete, story.empty, story.clean, story.forget]
    for step in range(12):
        for act in story.rng.choices(acts, k=story.rng.randint(1, 3)):
            if act == story.repair:
                story.finish()
            act()
        story.finish()
        assert published(story.base) == len(story.counted()), step
    assert_holds(story.base, story.counted())
    run("logpp", "check", story.base)
    shutil.rmtree(story.base / "logs")
    shutil.rmtree(story.base / "processed", ignore_errors=True)
    assert_answers(story.base, story.counted())
