"""The scanner remembers 8 MiB of Python's answers, and then starts again."""

import random

from support import run


def test_answers_are_right_after_the_scanner_has_forgotten_them():
    rng = random.Random(1)
    # It asks about each day and each IP address. A long user name fills its memory in few lines.
    visits = [
        (f"{2000 + n % 20}-01-{n % 28 + 1:02}", f"{'u' * 1900}{n}", f"192.0.2.{n % 251}")
        for n in range(6000)
    ]
    visits += rng.sample(visits, len(visits))
    log = "".join(
        f'192.0.2.1 HTTP:HDL "{day} 12:00:00.000Z" 1 1 5ms 10.1/a "" "http://{user}@{host}/"\n'
        for day, user, host in visits
    )
    done = run("logpp-parse", "--fields=date,fulldomain", stdin=log.encode())
    assert done.stdout.decode().splitlines() == [f"{day}\t{host}" for day, _, host in visits]
