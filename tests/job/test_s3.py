"""Buckets, against moto's S3 server on loopback."""

import gzip
import os
import threading

import pytest
import support
from bases import contents, line, log_text, one_shot, put, status
from pages import example
from support import error, run, shell

pytestmark = pytest.mark.servers


class Store:
    """moto behind a recorder, which can also break the requests for chosen keys."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app

        self.moto = DomainDispatcherApplication(create_backend_app)
        self.requests = []
        self.cut, self.cuts_left, self.after_cut = None, 0, lambda: None
        self.refuse = lambda method, target: False

    def __call__(self, environ, start):
        method, target = environ["REQUEST_METHOD"], environ["REQUEST_URI"]
        self.requests.append((method, target))
        if self.refuse(method, target):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            start("403 Forbidden", [])
            return [b"<Error><Code>AccessDenied</Code><Message>Denied</Message></Error>"]
        body = b"".join(self.moto(environ, start))
        if method == "GET" and target == self.cut and self.cuts_left:
            self.cuts_left -= 1
            self.after_cut()
            return [body[: len(body) // 2]]
        return [body]

    def transfers(self):
        """Return and forget the requests other than listings."""
        made, self.requests = self.requests, []
        return [request for request in made if "list-type=2" not in request[1]]

    def put(self, key, body):
        self.client.put_object(Bucket="logs", Key=key, Body=body)

    def objects(self):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket="site")
        keys = [item["Key"] for page in pages for item in page.get("Contents", ())]
        return {key: self.client.get_object(Bucket="site", Key=key)["Body"].read() for key in keys}


@pytest.fixture
def store(monkeypatch):
    import boto3
    from moto.backends import get_backend
    from werkzeug.serving import make_server

    store = Store()
    server = make_server("127.0.0.1", 0, store, threaded=True)
    for name in [name for name in support.ENV if name.startswith("AWS_")]:
        monkeypatch.delitem(support.ENV, name)
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }.items():
        monkeypatch.setitem(support.ENV, name, value)
        monkeypatch.setenv(name, value)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    store.client = boto3.Session().client("s3")
    for bucket in ("logs", "site"):
        store.client.create_bucket(Bucket=bucket)
    yield store
    server.shutdown()
    get_backend("s3").reset()


def published(base):
    files = contents(base, ["distribute"])
    return {name.replace("distribute/", "www/"): text for name, text in files.items()}


def test_from_a_bucket_to_a_bucket(store, tmp_path):
    base, texts = tmp_path / "base", [log_text(1), log_text(2), log_text(3), b""]
    for number in range(1100):
        store.put(f"in/m{number:04}.part", b"not yet")
    keys = ["in/a b+c%20?#.gz", "in/z/last.gz.1", "in/z/zz", "in/empty"]
    for key, text in zip(keys, texts, strict=True):
        store.put(key, gzip.compress(text) if ".gz" in key else text)
    store.put("input-of-others", line())
    store.client.put_object(Bucket="site", Key="www/index.html", Body=b"theirs")
    command = ("logpp", "run", "--logs", "s3://logs/in", "--publish", "s3://site/www/", base)
    assert run(*command).stderr == b""
    assert any("continuation-token" in target for _, target in store.requests)
    assert contents(base) == one_shot(tmp_path / "local", texts)
    assert store.objects() == {**published(base), "www/index.html": b"theirs"}
    head = store.client.head_object(Bucket="site", Key="www/day-code.csv")
    assert head["ContentType"] == "text/csv; charset=utf-8"

    store.transfers()
    run(*command)
    assert store.transfers() == []

    before = published(base)
    (base / "filter-domain-names.txt").write_text("example.org\n")
    run(*command)
    after = published(base)
    assert sorted(store.transfers()) == [
        *(("DELETE", f"/site/{key}") for key in sorted(before.keys() - after.keys())),
        *(("PUT", f"/site/{key}") for key in sorted(after) if after[key] != before[key]),
    ]
    assert after.keys() < before.keys()
    assert store.objects() == {**after, "www/index.html": b"theirs"}


def test_the_manuals_example(store, tmp_path):
    store.put("resolver/a.log", line())
    own = {"our-logs": "logs", "our-site/data": "site/www", "BASE": "."}
    shell(example("docs/scale.md", "--publish", replace=own), tmp_path)
    assert store.objects() == published(tmp_path) != {}


def test_a_download_cut_half_way(store, tmp_path):
    base, text = tmp_path / "base", log_text(1, lines=9000)
    command = ("logpp", "run", "--logs", "s3://logs/", base)
    store.put("plain.log", text)
    store.cut, store.cuts_left = "/logs/plain.log", 1
    store.refuse = lambda method, target: target == store.cut and not store.cuts_left
    assert "s3://logs/plain.log: not counted" in error(*command, "--salvage")
    assert not status(base)["months"]
    store.cuts_left, store.refuse = 1, lambda method, target: False
    run(*command)
    assert not store.cuts_left
    assert contents(base) == one_shot(tmp_path / "local", [text])


def test_a_download_is_not_resumed_in_a_newer_object(store, tmp_path):
    store.put("log", log_text(1, lines=9000))
    store.cut, store.cuts_left = "/logs/log", 1
    store.after_cut = lambda: store.put("log", log_text(2, lines=9000))
    assert "not counted" in error("logpp", "process", "--logs", "s3://logs/", tmp_path)


def test_a_failed_upload_leaves_no_object(store, tmp_path):
    one_shot(tmp_path, [line()])
    (tmp_path / "distribute/large").write_bytes(os.urandom(20 << 20))
    command = ("logpp", "run", "--publish", "s3://site/www/", tmp_path)
    store.refuse = lambda method, target: "partNumber=2" in target
    assert "s3://site/www/large: " in error(*command)
    assert "www/large" not in store.objects()
    assert not store.client.list_multipart_uploads(Bucket="site").get("Uploads")
    store.refuse = lambda method, target: False
    run(*command)
    assert store.objects() == published(tmp_path)


def test_an_empty_base_does_not_replace_a_site(store, tmp_path):
    store.client.put_object(Bucket="site", Key="day-code.csv", Body=b"theirs")
    done = run("logpp", "run", "--publish", "s3://site", tmp_path, status=1)
    assert b"nothing is published" in done.stderr
    assert store.objects() == {"day-code.csv": b"theirs"}


def test_what_is_missing_is_one_line(store, tmp_path):
    put(tmp_path, "a", line())
    assert "s3://nope/: no such bucket" in error("logpp", "run", "--logs", "s3://nope", tmp_path)
    assert "no such bucket" in error("logpp", "run", "--publish", "s3://nope", tmp_path)
    assert "s3://logs/x: " in error("logpp-parse", "s3://logs/x")
    del support.ENV["AWS_ACCESS_KEY_ID"], support.ENV["AWS_SECRET_ACCESS_KEY"]
    assert "no AWS credentials" in error("logpp", "run", "--logs", "s3://logs/", tmp_path)


def test_settings_and_a_prefix_with_no_object(store, tmp_path):
    store.put("resolver/a", line())
    (tmp_path / "logpp.toml").write_text('logs = "s3://logs/resolver/"\npublish = "s3://site/"')
    assert run("logpp", "run", tmp_path).stderr == b""
    assert "day-code.csv" in store.objects()
    assert b"no object has" in run("logpp", "run", "--logs", "s3://logs/typo/", tmp_path).stderr
    run("logpp", "forget", tmp_path, "logs/a")
    assert store.objects()["day-code.csv"] == b"Date\n"
