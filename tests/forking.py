"""Run a command in a fork of a process that has already imported the package.

Python's start and its imports are most of a short command's time. A fork skips both, and is
still a process of its own, with real pipes, a working directory and an exit status.

`run` is the tests' side. This file, run as a script, is the server that forks.
"""

import atexit
import gc
import os
import pickle
import pkgutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points

# The package imports these inside functions.
LIBRARIES = ["idna", "isal.isal_zlib", "jinja2", "luqum.parser", "publicsuffixlist", "wcwidth"]


def run(argv, stdin, cwd, env, timeout):
    """Do what `subprocess.run` does with `capture_output`. A timeout kills with SIGALRM."""
    (their_in, our_in), (our_out, their_out), (our_err, their_err) = os.pipe(), os.pipe(), os.pipe()
    ours, theirs = socket.socketpair()
    descriptors = [their_in, their_out, their_err, theirs.detach()]
    socket.send_fds(server(env.get("LOGPP_PURE") or "0"), [b"."], descriptors)
    for descriptor in descriptors:
        os.close(descriptor)
    with ours, ThreadPoolExecutor() as threads:
        ours.sendall(pickle.dumps((argv, os.path.abspath(cwd or "."), env, timeout)))
        threads.submit(feed, our_in, stdin)
        stdout, stderr = threads.map(drain, [our_out, our_err])
        return subprocess.CompletedProcess(argv, int(drain(ours.detach())), stdout, stderr)


def feed(descriptor, data):
    with suppress(BrokenPipeError), open(descriptor, "wb") as pipe:
        pipe.write(data or b"")


def drain(descriptor):
    with open(descriptor, "rb") as pipe:
        return pipe.read()


@cache
def server(pure):
    """The C path or the Python path is chosen on import, so each has its own server."""
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=theirs,
            stdout=theirs,  # Python's streams remember whether they can seek.
            env={**os.environ, "LOGPP_PURE": pure},
        )
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


def serve():
    """Import everything. Then fork for each request, until the tests close their end."""
    package = import_module("logpp_filters")
    modules = [module.name for module in pkgutil.walk_packages(package.__path__, "logpp_filters.")]
    for name in [*modules, *LIBRARIES]:
        with suppress(Exception):  # The command that needs a broken module will report it.
            import_module(name)
    scripts = {script.name: script for script in entry_points(group="console_scripts")}
    gc.freeze()  # A collection in a fork would copy every page.

    requests = socket.socket(fileno=0)
    while descriptors := socket.recv_fds(requests, 1, 4)[1]:
        *stdio, channel = descriptors
        if not (child := os.fork()):
            with open(channel, "rb") as request:
                argv, cwd, env, timeout = pickle.load(request)
            enter(stdio, cwd, env)
            signal.alarm(timeout)
            os._exit(call(scripts[os.path.basename(argv[0])], argv))
        for descriptor in stdio:
            os.close(descriptor)
        feed(channel, b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


def enter(stdio, cwd, env):
    for number, descriptor in enumerate(stdio):
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)


def call(script, argv):
    """Return the exit status. Python's own way out is skipped, as it would free every module."""
    sys.argv = argv
    try:
        status = script.load()()
    except SystemExit as stop:
        status = stop.code
    except BaseException:
        sys.excepthook(*sys.exc_info())
        status = 1
    for stream in filter(None, [sys.stdout, sys.stderr]):
        stream.flush()
    return status or 0


if __name__ == "__main__":
    serve()
