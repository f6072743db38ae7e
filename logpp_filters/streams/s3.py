"""Listing, reading and writing objects in S3, with the credentials that boto3 finds."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from typing import Any

from logpp_filters.streams.errors import LogppError, describe
from logpp_filters.streams.extras import require

_CONNECTIONS = 8
_BATCH = 256  # After a failure, no further batch is started.


@cache
def _client() -> Any:
    require("s3", "boto3")
    import boto3
    from botocore.config import Config

    config = Config(connect_timeout=20, read_timeout=60, max_pool_connections=_CONNECTIONS)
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
        """Fail now if boto3's settings are wrong."""
        with _errors_naming(self.url):
            _client()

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

    def upload(self, paths: Mapping[str, str], on_done: Callable[[str], None]) -> None:
        """Put each file there under its name, whole or not at all."""

        def start(manager: Any, name: str) -> Any:
            kind = "text/csv" if name.endswith(".csv") else "text/plain"
            headers = {"ContentType": f"{kind}; charset=utf-8"}
            return manager.upload(paths[name], self._bucket, self._prefix + name, headers)

        self._transfer(start, paths, on_done)

    def remove(self, names: Iterable[str], on_done: Callable[[str], None]) -> None:
        def start(manager: Any, name: str) -> Any:
            return manager.delete(self._bucket, self._prefix + name)

        self._transfer(start, names, on_done)

    def _transfer(
        self, start: Callable[[Any, str], Any], names: Iterable[str], on_done: Callable[[str], None]
    ) -> None:
        """On an error or a signal, boto3's manager aborts the uploads that are under way."""
        from boto3.s3.transfer import TransferConfig, create_transfer_manager

        config = TransferConfig(max_concurrency=_CONNECTIONS, preferred_transfer_client="classic")
        waiting = iter(names)
        with create_transfer_manager(_client(), config) as manager:
            while batch := {name: start(manager, name) for name in islice(waiting, _BATCH)}:
                for name, transfer in batch.items():
                    with _errors_naming(self.url + name):
                        transfer.result()
                    on_done(name)
