"""Write made-up monthly hathifiles, and the redirects that are due after the last of them.

Each month some records merge, some split, some items vanish and some return.
"""

import argparse
import gzip
import random
from array import array
from pathlib import Path

NAMESPACES = ["mdp.39015", "uc1.$b", "nyp.33433", "uiuo.ark:/13960/t"]
OTHER_COLUMNS = (
    "v.1\tMIU\t990000000010106381\t2779601\t\t\t70518371\t"
    'Dějiny "knihtisku" v českých zemích / sestavil a poznámkami opatřil kolektiv autorů.\t'
    "Státní nakladatelství, 1969-\tbib\t2011-09-15 04:30:52\t0\t9999\txo \tcze\t"
    "BK\tMIU\tumich\tumich\tgoogle\tgoogle\tKolektiv autorů"
)


def move_items(home, gone, records, rng):
    """Change `home` and `gone`, which map item numbers to records, by one month."""
    merged = {rng.randint(1, records): rng.randint(1, records + 99) for _ in range(records // 50)}
    split = {rng.randint(1, records) for _ in range(records // 100)}
    back = {item: gone.pop(item) for item in list(gone) if rng.random() < 0.3}
    for item in list(home):
        record = home[item]
        if rng.random() < 0.01:
            gone[item] = home.pop(item)
        else:
            home[item] = rng.randint(1, records) if record in split else merged.get(record, record)
    home.update(back)


def write_dump(path, home):
    with gzip.open(path, "wt", compresslevel=6, encoding="utf-8") as dump:
        for item in sorted(home, key=home.get):
            htid = f"{NAMESPACES[item % 4]}{item:09}"
            dump.write(f"{htid}\tdeny\tic\t{home[item]:09}\t{OTHER_COLUMNS}\n")


def due_redirects(past, home):
    existing, targets = set(home.values()), {}
    for items, records in past:
        for item, record in zip(items, records, strict=True):
            if record not in existing and item in home:
                targets.setdefault(record, set()).add(home[item])
    return sorted((old, *new) for old, new in targets.items() if len(new) == 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dir", type=Path)
    parser.add_argument("--items", type=int, default=1_000_000)
    parser.add_argument("--months", type=int, default=3, choices=range(1, 13))
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    args.dir.mkdir(parents=True, exist_ok=True)

    rng, records = random.Random(args.seed), args.items // 2
    home, gone, past = {item: rng.randint(1, records) for item in range(args.items)}, {}, []
    for month in range(1, args.months + 1):
        if month > 1:
            move_items(home, gone, records, rng)
        write_dump(args.dir / f"hathi_full_2023{month:02}01.txt.gz", home)
        past.append((array("l", home), array("l", home.values())))
    lines = (f"{old:09}\t{new:09}\n" for old, new in due_redirects(past, home))
    (args.dir / "expected-redirects.txt").write_text("".join(lines))


if __name__ == "__main__":
    main()
