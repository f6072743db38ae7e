import random
from collections import Counter

import pytest

from logpp_filters.streams.sorting import CrowdedKey, Repeats, Sieve, Sorter


@pytest.mark.parametrize("seed", range(40))
def test_the_sort_is_stable_and_keeps_a_key_in_one_table(seed, tiny_memory):
    rng = random.Random(seed)
    keys = [rng.randrange(rng.choice([3, 50, 1000])) for _ in range(rng.randrange(400))]
    start = rng.choice([0, 0, len(keys) // 2, len(keys)])
    keys[start : start + 300] = sorted(keys[start : start + 300])
    sorter, done = Sorter(), 0
    while done < len(keys):
        some = keys[done : done + rng.randrange(9)]
        sorter.add([some, list(range(done, done + len(some)))])
        done += len(some)
    for _ in range(2):
        tables = list(sorter.tables())
        rows = [row for table in tables for row in zip(*table, strict=True)]
        assert rows == sorted((key, place) for place, key in enumerate(keys))
        assert sum(len(set(table[0])) for table in tables) == len(set(keys))


def test_a_crowded_key_is_refused_as_it_comes(tiny_memory):
    sorter = Sorter(most_per_key=40)
    sorter.add([[7] * 40])
    with pytest.raises(CrowdedKey, match="7"):
        sorter.add([[7] * 16])


def test_repeats_are_found_across_flushes(tiny_memory):
    rng = random.Random(1)
    keys, repeats = [f"é{rng.randrange(900)}" for _ in range(600)], Repeats()
    for key in keys:
        repeats.add([key])
    assert sorted(repeats) == sorted(key for key, times in Counter(keys).items() if times > 1)


def test_a_sieve_holds_what_it_was_given_and_little_else():
    keys, sieve = [str(n) for n in range(5000)], Sieve(5000)
    sieve.add(keys[:100])
    places = sieve.places(keys)
    assert places[:100] == list(range(100))
    assert len(places) < 500
