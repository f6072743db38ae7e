"""Uploads that are cut short, against moto's S3 server on loopback."""

import os
import signal
import subprocess
import sys
import threading
import time
from urllib.parse import parse_qs

import pytest
from support import ENV

pytestmark = pytest.mark.servers

PROGRAM = """
import sys
from logpp_filters.commands.shell import Parser, execute
from logpp_filters.streams.s3 import Folder

folder = Folder("s3://site/www")

def run(_):
    folder.abort_uploads({"large"})
    folder.upload({"large": "large"}, print)

execute(Parser("logpp-test", "", ""), run)
"""


@pytest.fixture
def bucket(tmp_path):
    """Give a client, and a function that uploads and gets a signal at its first part."""
    import boto3
    from moto.backends import get_backend
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    moto, due, first_parts = DomainDispatcherApplication(create_backend_app), [], {}

    def serve(environ, start):
        reply = list(moto(environ, start))
        if "partNumber" in environ["REQUEST_URI"]:
            # A killed run's parts may still be on their way when the next run starts.
            upload_id = parse_qs(environ["QUERY_STRING"])["uploadId"][0]
            if first_parts.setdefault(upload_id, environ) is environ:
                os.kill(*due.pop())
            time.sleep(0.5)
        return reply

    server = make_server("127.0.0.1", 0, serve, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url = f"http://127.0.0.1:{server.port}"
    client = boto3.client(
        "s3", "us-east-1", endpoint_url=url, aws_access_key_id="a", aws_secret_access_key="b"
    )
    client.create_bucket(Bucket="site")
    (tmp_path / "large").write_bytes(bytes(40 << 20))
    env = {name: value for name, value in ENV.items() if not name.startswith("AWS_")} | {
        "AWS_ENDPOINT_URL": url,
        "AWS_ACCESS_KEY_ID": "a",
        "AWS_SECRET_ACCESS_KEY": "b",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }

    def upload(number):
        with subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=env) as process:
            due.append((process.pid, number))
        assert process.returncode == -number

    yield client, upload
    server.shutdown()
    get_backend("s3").reset()


def open_uploads(client):
    return [item["Key"] for item in client.list_multipart_uploads(Bucket="site").get("Uploads", [])]


def test_a_signal_aborts_the_upload_and_the_next_run_clears_up_after_a_kill(bucket):
    client, upload = bucket
    client.create_multipart_upload(Bucket="site", Key="www/theirs")
    upload(signal.SIGKILL)
    assert sorted(open_uploads(client)) == ["www/large", "www/theirs"]
    upload(signal.SIGTERM)
    assert open_uploads(client) == ["www/theirs"]
    assert "Contents" not in client.list_objects_v2(Bucket="site")
