"""Starting the real servers that .ci/servers-dataone has installed."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import requests
from servers import free_port, installed, running
from support import run

LAUNCHERS = Path(__file__).with_name("servers")


@contextmanager
def solr(home, cores):
    """Give the URL of a Solr whose cores have the configuration that the project ships."""
    (home / "solr.xml").write_text("<solr/>")
    for core in cores:
        run("logpp-index", "--solr-config", home / core / "conf")
        (home / core / "core.properties").touch()
    port = free_port()
    url = f"http://127.0.0.1:{port}/solr"
    java = ["java", "-Xmx1g", "-XX:TieredStopAtLevel=1", "-cp", f"{installed('solr')}/*"]

    def is_ready():
        return all(requests.get(f"{url}/{core}/select?q=*:*", timeout=30).ok for core in cores)

    with running([*java, LAUNCHERS / "Solr.java", home, port], home / "log", is_ready, cwd=home):
        yield url


@contextmanager
def postgres(log):
    """Give the directory of a new server's socket. It listens on no port."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent
    # PostgreSQL refuses to run as root, and its own user cannot enter pytest's directories.
    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as directory:
        if user:
            shutil.chown(directory, "postgres")
        data, options = f"{directory}/data", {"cwd": directory, **user}
        create = [programs / "initdb", "--no-sync", "-A", "trust", "-U", "gmn", "-E", "UTF8", data]
        subprocess.run(create, check=True, capture_output=True, **options)
        command = [programs / "postgres", "-F", "-D", data, "-k", directory, "-h", ""]
        probe = [programs / "pg_isready", "-q", "-h", directory]
        with running(command, log, lambda: not subprocess.call(probe), signal.SIGINT, **options):
            yield directory


@contextmanager
def gmn(logs, authority, trusted_subject):
    port = free_port()
    url = f"https://127.0.0.1:{port}"
    certificate = authority.issue("gmn.pem", "CN=urn:node:GMN,DC=dataone,DC=org")

    def is_ready():
        return requests.get(f"{url}/v2/node", verify=authority.pem, timeout=30).ok

    with postgres(logs / "postgres.log") as directory:
        arguments = [directory, port, authority.pem, certificate, trusted_subject]
        command = [installed("gmn/bin/python"), LAUNCHERS / "gmn.py", *arguments]
        with running(command, logs / "gmn.log", is_ready):
            yield url
