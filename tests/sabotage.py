"""Killing or stalling a real run at a chosen step."""

import subprocess

from support import BIN, ENV

# Loaded into every command. A step is a rename, a link, a removal or a truncation.
KILLER = """
import os, signal, sys

root = int(os.environ.setdefault("ROOT_PID", str(os.getpid())))
steps = os.path.dirname(__file__) + "/steps"

def step(event, args):
    if event not in ("os.rename", "os.link", "os.remove", "os.truncate"):
        return
    if event == "os.remove" and (not os.path.lexists(args[0]) or "/staging/" in args[0]):
        return
    with open(steps, "a") as file:
        file.write(".")
    if os.path.getsize(steps) == int(os.environ["LAST_STEP"]):
        os.kill(root, signal.SIGKILL)
        os._exit(1)

sys.addaudithook(step)
"""
# It stalls a command when that has read its input and first writes a result.
STALLER = """
import os, sys, time

def stall(event, args):
    if event == "os.rename" or (event == "open" and str(args[0]).endswith("/reading.json")):
        if event == "open" or who != "logpp":
            with open(os.path.dirname(__file__) + "/stalled", "w") as file:
                file.write(str(os.getpid()))
            time.sleep(600)

who = os.environ["WHO"]
if os.path.basename(sys.orig_argv[1]) == who:
    sys.addaudithook(stall)
"""


def killed(directory, step, *arguments):
    """Run logpp, and kill it at that step. Return False if it ended well before."""
    (directory / "sitecustomize.py").write_text(KILLER)
    (directory / "steps").write_text("")
    env = {**ENV, "PYTHONPATH": str(directory), "LAST_STEP": str(step)}
    done = subprocess.run([BIN / "logpp", *arguments], env=env, capture_output=True)
    assert done.returncode in (0, 1, -9), done.stderr
    assert b"Traceback" not in done.stderr
    return done.returncode == -9


def stalling(directory, who):
    """Return an environment in which that command stalls, and writes the file `stalled`."""
    (directory / "sitecustomize.py").write_text(STALLER)
    return {**ENV, "PYTHONPATH": str(directory), "WHO": who}
