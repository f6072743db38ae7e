"""Driving the commands: asking an index, and running logpp-serve."""

import json
import subprocess
from contextlib import contextmanager

import requests
from dataone.sample import ADMIN, CALLERS, NODE_A
from support import BIN, ENV, run

SELECT = "/cn/v2/query/logsolr/select"


def ask(index, query, *options):
    return json.loads(run("logpp-query", *options, index, query).stdout)


def found(index, query="q=*:*", *options):
    return ask(index, f"{query}&rows=0", *options)["response"]["numFound"]


def documents(index, query="q=*:*"):
    return ask(index, f"{query}&rows=10000&sort=id asc")["response"]["docs"]


def walked(site, query, caller="administrator"):
    seen, mark, last = [], "*", None
    while mark != last:
        answer = site.json(f"{query}&rows=70&cursorMark={mark}", caller)
        seen += answer["response"]["docs"]
        mark, last = answer["nextCursorMark"], mark
    return seen


def records(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def pairs(flat):
    return dict(zip(flat[::2], flat[1::2], strict=True))


def access_config(directory, authority, serve=""):
    path = directory / "access.toml"
    path.write_text(f"""
        administrators = ["{ADMIN}"]
        nodes."urn:node:A".subjects = ["{NODE_A}"]
        [serve]
        token_keys = ["{authority.pem}"]
        {serve}
    """)
    return path


class Site:
    def __init__(self, url, process, authority):
        self.url, self.process, self.authority = url, process, authority

    def get(self, query, caller="anonymous", path=SELECT, **headers):
        if subject := CALLERS.get(caller, caller):
            headers["Authorization"] = f"Bearer {self.authority.token(subject)}"
        return requests.get(self.url + path, params=query, headers=headers, timeout=120)

    def json(self, query, caller="administrator", status=200, **headers):
        query = f"{query}&wt=json" if isinstance(query, str) else {**query, "wt": "json"}
        reply = self.get(query, caller, **headers)
        assert reply.status_code == status, reply.text
        return reply.json()


@contextmanager
def serving(index, *options, authority=None):
    command = [BIN / "logpp-serve", index, "--port", "0", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=ENV, text=True) as process:
        try:
            greeting = process.stderr.readline()
            assert greeting.startswith("logpp-serve: listening on http://127.0.0.1:"), greeting
            yield Site(greeting.split()[-1], process, authority)
        finally:
            process.terminate()
        assert "Traceback" not in process.stderr.read()
