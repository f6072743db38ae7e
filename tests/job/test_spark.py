"""A standalone Spark master and two workers, on loopback."""

import gzip
import os
import random
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from bases import contents, line, log_text, one_shot, published, put
from pages import example
from support import BIN, ENV, error, run, shell, wait_until

pytestmark = pytest.mark.servers
TEXTS = [log_text(seed, f"2024-0{seed % 3 + 1}-01", lines=500) for seed in range(6)]
# Loaded into every Python on the workers. It notes who writes shards, and once armed it stops
# a task on the first worker before that ends.
STALL = """
import os, sys, time
here = os.path.dirname(__file__)

def stall(event, args):
    if event == "open" and str(args[0]).endswith("/shard"):
        open(f"{here}/merged-{os.environ['WORKER']}", "w").close()
    if os.environ["WORKER"] != "one":
        return
    if event == "open" and str(args[0]).endswith("/reading.json") and "armed" in os.listdir(here):
        open(f"{here}/stalled", "w").close()
        time.sleep(600)

sys.addaudithook(stall)
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def kill_session(leader):
    for path in Path("/proc").glob("[0-9]*"):
        try:
            if os.getsid(int(path.name)) == leader.pid:
                os.kill(int(path.name), signal.SIGKILL)
        except OSError:
            continue
    leader.wait()


@pytest.fixture
def cluster(tmp_path):
    """Give the master's URL, the driver's environment and the workers."""
    import pyspark

    home = Path(pyspark.__file__).parent
    (tmp_path / "sitecustomize.py").write_text(STALL)
    (tmp_path / "spark-defaults.conf").write_text(
        "spark.executor.memory 512m\nspark.ui.enabled false\nspark.driver.host 127.0.0.1\n"
        "spark.scheduler.minRegisteredResourcesRatio 1\nspark.cores.max 2\n"
    )
    env = {
        "SPARK_HOME": str(home),
        "SPARK_CONF_DIR": str(tmp_path),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
        "PYSPARK_PYTHON": sys.executable,
    }
    port, log, daemons = free_port(), tmp_path / "daemons.log", []

    def start(role, *options, **more):
        command = ["bash", home / "bin/spark-class", f"org.apache.spark.deploy.{role}"]
        command += ["--host", "127.0.0.1", "--webui-port", free_port(), *options]
        with log.open("ab") as out:
            how = {"stdout": out, "stderr": out, "start_new_session": True}
            daemons.append(subprocess.Popen(map(str, command), env=ENV | env | more, **how))

    url = f"spark://127.0.0.1:{port}"
    try:
        start("master.Master", "--port", port)
        wait_until(lambda: "ALIVE" in log.read_text(), 180)
        for name in ("one", "two"):
            more = {"PYTHONPATH": str(tmp_path), "WORKER": name}
            start("worker.Worker", "-c", 1, "-m", "1g", "-d", tmp_path / name, url, **more)
        wait_until(lambda: len(re.findall("Successfully registered", log.read_text())) == 2, 180)
        yield url, env, daemons[1:]
    finally:
        for daemon in daemons:
            kill_session(daemon)


def test_the_same_bytes_as_a_local_run(cluster, tmp_path):
    url, env, _ = cluster
    base = tmp_path / "a base"
    for number, text in enumerate(TEXTS):
        put(base, f"{number}.gz", text)
    put(base, "cut.gz", b"").write_bytes(gzip.compress(log_text(9))[:-50])
    message = error("logpp", "run", "--spark", url, base, env=env)
    assert message.startswith("logpp: logs/cut.gz: not counted: truncated gzip data")
    (base / "logs/cut.gz").unlink()  # The page tells of a failed log.
    run("logpp", "run", "--spark", url, base, env=env)
    assert contents(base) == one_shot(tmp_path / "local", TEXTS)
    assert all(os.listdir(tmp_path / worker) for worker in ("one", "two"))


def test_one_month_spreads_over_the_workers(cluster, tmp_path):
    url, env, _ = cluster
    rng = random.Random(1)
    put(
        tmp_path / "base", "a", [line(doi=f"10.1/{rng.getrandbits(400):x}") for _ in range(120_000)]
    )
    own = {"spark://master:7077": url, "/mnt/shared/": ""}
    shell(example("docs/scale.md", "--spark", replace=own), tmp_path, env=env)
    assert {path.name for path in tmp_path.glob("merged-*")} == {"merged-one", "merged-two"}
    assert published(tmp_path / "base") == 120_000


def test_a_worker_is_killed_in_the_middle_of_a_task(cluster, tmp_path):
    url, env, workers = cluster
    base = tmp_path / "base"
    for number, text in enumerate(TEXTS):
        put(base, f"{number}.gz", text)
    (tmp_path / "armed").touch()
    command = [BIN / "logpp", "run", "--spark", url, base]
    with subprocess.Popen(command, env=ENV | env, stdout=-1, stderr=subprocess.STDOUT) as job:
        wait_until(lambda: (tmp_path / "stalled").exists() or job.poll() is not None, 240)
        assert job.poll() is None, job.stdout.read()
        kill_session(workers[0])
        assert job.communicate(timeout=400)[0] == b""
    assert job.returncode == 0
    assert contents(base) == one_shot(tmp_path / "local", TEXTS)


@pytest.mark.parametrize(
    ("master", "cause"),
    [("nonsense", "a valid master URL"), ("spark://127.0.0.1:{}", "master does not answer")],
)
def test_a_master_that_cannot_be_used(master, cause, tmp_path):
    put(tmp_path, "a", TEXTS[0])
    with socket.socket() as deaf:  # It holds the port, and does not listen.
        deaf.bind(("127.0.0.1", 0))
        command = ("logpp", "process", "--spark", master.format(deaf.getsockname()[1]), tmp_path)
        assert cause in error(*command, env={"SPARK_LOCAL_IP": "127.0.0.1"})
    run("logpp", "process", tmp_path)
