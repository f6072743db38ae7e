"""Real logrotate: after every run, the total is every line that a run could have seen."""

import gzip
import subprocess

import pytest
from bases import assert_holds, published, stream, update

pytestmark = pytest.mark.servers
# Its directives, and how many rotations pass between two runs.
SET_UPS = {
    "debian": ("rotate 9; create; compress; delaycompress", 1),
    "debian, every second run missed": ("rotate 9; create; compress; delaycompress", 2),
    "compress": ("rotate 9; create; compress", 1),
    "rotate 0": ("rotate 0; create", 1),
    "rotate 1": ("rotate 1; create", 1),
    "rotate 2, runs missed": ("rotate 2; create", 2),
    "rotate 3, runs missed": ("rotate 3; create; compress", 3),
    "rotate 2, logs lost": ("rotate 2; create", 4),
    "olddir": ("rotate 9; create; olddir ../old", 1),
    "olddir inside": ("rotate 9; create; olddir old; createolddir", 1),
    "nocreate": ("rotate 9; nocreate", 1),
    "copy": ("rotate 2; copy", 1),
    "copytruncate": ("rotate 2; copytruncate", 1),
    "copytruncate, runs missed": ("rotate 2; copytruncate; compress", 2),
    "dateext": ("rotate 2; create; compress; dateext; dateformat -{day}", 1),
    "extension": ("rotate 2; create; extension .log", 1),
}


def lines_in(directory):
    texts = (path.read_bytes() for path in directory.rglob("*") if path.is_file())
    texts = (gzip.decompress(text) if text[:2] == b"\x1f\x8b" else text for text in texts)
    return {line for text in texts for line in text.splitlines(keepends=True)}


@pytest.mark.parametrize("when", ["before", "just after", "after"])
@pytest.mark.parametrize("name", SET_UPS)
def test_logrotate(tmp_path, name, when):
    directives, every = SET_UPS[name]
    live, config = tmp_path / "logs/access.log", tmp_path / "logrotate.conf"
    live.parent.mkdir()
    (tmp_path / "old").mkdir()
    lines, seen = iter(stream(1, 1200)), set()

    def serve():
        with live.open("ab") as file:
            file.writelines(next(lines) for _ in range(50))

    def count_if(moment, day):
        if moment == when and day % every == 0:
            seen.update(lines_in(live.parent))
            update(tmp_path)
            assert published(tmp_path) == len(seen), day

    for day in range(1, 9):
        serve()
        count_if("before", day)
        serve()
        body = directives.format(day=f"2024010{day}").replace("; ", "\n")
        config.write_text(f'"{live}" {{\n{body}\n}}\n')
        config.chmod(0o600)
        subprocess.run(["logrotate", "--force", "--state", tmp_path / "state", config], check=True)
        count_if("just after", day)
        serve()
        count_if("after", day)
    assert_holds(tmp_path, seen)
