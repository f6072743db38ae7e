"""Starting the real servers that the scripts in .ci/ have installed, on loopback."""

import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest
from support import ROOT

PATIENCE_SECONDS = 240


def installed(name):
    path = ROOT / ".servers" / name
    if not path.exists():
        pytest.fail(f"{path} is missing; run make test-servers")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(command, log, is_ready, stop=signal.SIGTERM, **options):
    with (
        log.open("wb") as output,
        subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, **options
        ) as server,
    ):
        try:
            deadline = time.monotonic() + PATIENCE_SECONDS
            while True:
                with suppress(OSError):
                    if is_ready():
                        break
                if server.poll() is not None or time.monotonic() > deadline:
                    pytest.fail(f"{command[0]} did not start:\n{log.read_text()[-4000:]}")
                time.sleep(0.2)
            yield
        finally:
            server.send_signal(stop)
