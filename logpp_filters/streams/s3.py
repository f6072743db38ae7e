"""Listing, reading and writing objects in S3, with the credentials that boto3 finds."""

import os
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from logpp_filters.streams.errors import LogppError, describe
from logpp_filters.streams.extras import require

CONNECTIONS = 8
_ONE_REQUEST = 8 << 20


@cache
def _client() -> Any:
    require("s3", "boto3")
    import boto3
    from botocore.config import Config

    config = Config(connect_timeout=20, read_timeout=60, max_pool_connections=CONNECTIONS)
    return boto3.client("s3", config=config)


@contextmanager
def _errors_naming(url: str) -> Iterator[None]:
    try:
        yield
    except LogppError:
        raise
    except Exception as error:  # boto3, urllib3 and smart_open each have their own errors.
        cause = getattr(error, "backend_error", error)
        code = (getattr(cause, "response", None) or {}).get("Error", {}).get("Code")
        if type(cause).__name__ == "NoCredentialsError":
            text = "no AWS credentials; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and its secret"
        else:
            text = "no such bucket" if code == "NoSuchBucket" else describe(cause)
        raise LogppError(f"{url}: {text}") from error


def object_pieces(url: str, size: int) -> Iterator[bytes]:
    """Yield all of an object's bytes, or raise."""
    bucket, _, key = url[len("s3://") :].partition("/")
    with _errors_naming(url):
        from smart_open import s3

        client = _SameVersion(_client())
        with s3.open(bucket, key, "rb", client=client) as file:
            done = 0
            while piece := file.read(size):
                done += len(piece)
                yield piece
    if done != client.size:
        raise LogppError(f"{url}: the download ended after {done:,} of {client.size:,} bytes")


class _SameVersion:
    """smart_open resumes a cut download. This keeps it from resuming in a newer object."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._condition: dict[str, str] = {}
        self.size = 0

    def get_object(self, **request: Any) -> Any:
        reply = self._client.get_object(**request, **self._condition)
        if not self._condition:
            self._condition = {"IfMatch": reply["ETag"]}
            whole = reply.get("ContentRange", "").rpartition("/")[2]
            self.size = int(whole or reply["ContentLength"])
        return reply

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)


class Folder:
    """The objects under s3://BUCKET/PREFIX/. The last slash may be left out."""

    def __init__(self, url: str) -> None:
        require("s3", "boto3")
        self.url = url.removesuffix("/") + "/"
        self._bucket, _, self._prefix = self.url[len("s3://") :].partition("/")
        self._is_stopping = False

    def objects(self) -> Iterator[tuple[str, str, int, int]]:
        """Yield each object's name in the folder, ETag, time in nanoseconds and size."""
        with _errors_naming(self.url):
            pages = _client().get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=self._bucket, Prefix=self._prefix):
                for item in page.get("Contents", ()):
                    modified = int(item["LastModified"].timestamp()) * 10**9
                    if name := item["Key"][len(self._prefix) :]:
                        yield name, item["ETag"].strip('"'), modified, item["Size"]

    def check(self) -> None:
        """Make the client before threads share it."""
        with _errors_naming(self.url):
            _client()

    def for_each(self, action: Callable[[str], None], names: Iterable[str]) -> None:
        """Act on the names in threads. On an error or a signal, uploads under way are aborted."""
        from concurrent.futures import ThreadPoolExecutor

        self.check()
        self._is_stopping = False
        pool = ThreadPoolExecutor(CONNECTIONS)
        try:
            list(pool.map(action, names))
        except BaseException:
            self._is_stopping = True
            raise
        finally:
            pool.shutdown(cancel_futures=True)

    def abort_uploads(self, names: Set[str]) -> None:
        """Abort the unfinished uploads of these objects that a killed process left, if we may."""
        with suppress(LogppError), _errors_naming(self.url):
            pages = _client().get_paginator("list_multipart_uploads")
            for page in pages.paginate(Bucket=self._bucket, Prefix=self._prefix):
                for item in page.get("Uploads", ()):
                    if item["Key"][len(self._prefix) :] in names:
                        _client().abort_multipart_upload(
                            Bucket=self._bucket, Key=item["Key"], UploadId=item["UploadId"]
                        )

    def upload(self, name: str, path: str, content_type: str) -> None:
        """Put a file there, whole or not at all."""
        from smart_open import s3

        kind = {"ContentType": content_type}
        with _errors_naming(self.url + name), open(path, "rb") as local:
            if os.path.getsize(path) <= _ONE_REQUEST:
                body = local.read()
                _client().put_object(
                    Bucket=self._bucket, Key=self._prefix + name, Body=body, **kind
                )
                return
            # Only `with` aborts the upload on an error: close() would commit the part written.
            with s3.open(
                self._bucket,
                self._prefix + name,
                "wb",
                client=_client(),
                min_part_size=_ONE_REQUEST,
                client_kwargs={"S3.Client.create_multipart_upload": kind},
            ) as file:
                while piece := local.read(_ONE_REQUEST):
                    if self._is_stopping:
                        raise LogppError(f"{self.url}{name}: the upload was stopped")
                    file.write(piece)

    def remove(self, name: str) -> None:
        with _errors_naming(self.url + name):
            _client().delete_object(Bucket=self._bucket, Key=self._prefix + name)
