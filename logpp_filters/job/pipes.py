"""Calling the pipes of pipelines.sh."""

import os
import re
import subprocess
import sys
import sysconfig
from typing import NamedTuple

from logpp_filters.streams.errors import LogppError

_SCRIPT = os.path.realpath(os.path.join(os.path.dirname(__file__), "pipelines.sh"))
_REMARK = re.compile(r"(?:^|: )warning: |^rejected \d")


class Said(NamedTuple):
    output: list[str]
    warnings: list[str]


def pipe(function: str, **variables: str) -> Said:
    """Run one of its functions in the current directory, and return the filters' lines.

    A variable such as `draft` becomes LOGPP_DRAFT. It names the directory that is written.
    """
    # The filters are beside logpp once installed, and in bin/ in a checkout.
    places = [os.path.dirname(os.path.realpath(sys.argv[0])), os.path.dirname(sys.executable)]
    places += [sysconfig.get_path("scripts"), os.path.join(os.path.dirname(_SCRIPT), "bin")]
    own = [place for place in places if os.path.exists(f"{place}/logpp-chunk")][:1]
    path = os.pathsep.join(filter(None, [*own, os.environ.get("PATH"), "/usr/bin", "/bin"]))
    given = {f"LOGPP_{name.upper()}": value for name, value in variables.items()}
    done = subprocess.run(
        ["bash", _SCRIPT, "--call", function],
        env={**os.environ, "PATH": path, **given},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        close_fds=False,  # It inherits the work lock.
        check=False,
    )
    # Each message starts with the name of its filter.
    lines = done.stderr.decode(errors="replace").splitlines()
    directory = variables["draft"]
    messages = [line.split(": ", 1)[-1].replace("<stdout>", directory) for line in lines if line]
    if done.returncode:
        causes = [message for message in messages if not _REMARK.search(message)]
        causes = lines[-1:] if causes and causes[0].startswith("Traceback") else causes
        raise LogppError(causes[0] if causes else f"{function} ended with status {done.returncode}")
    return Said(done.stdout.decode().splitlines(), messages)
