"""Stand-ins on loopback for the two servers that take our reports.

They follow the source of datacite/sashimi (ReportsController, Report, CompressedRequests) and of
IQSS/dataverse (DatasetMetricsServiceBean), and share no code with logpp.
"""

import gzip
import json
import re
import sqlite3
import threading
import uuid
from collections import Counter
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from sushi_reports import schema_faults

TOKEN = "hub.s3cret"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        if not (answer := self.server.answer(self.command, self.path, self.headers, body)):
            return  # The connection is dropped.
        status, reply, *headers = answer
        text = reply.encode() if isinstance(reply, str) else json.dumps(reply).encode()
        self.send_response(status)
        for header in [*headers, ("Content-Length", len(text))]:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(text)

    do_PUT = do_GET = do_POST

    def log_message(self, *_):
        pass


class _Server(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def refusal(status, title):
    return status, {"errors": [{"status": str(status), "title": title}]}


class MockHub(_Server):
    """`instead` and `afterwards` give the answers to requests by their number, from 1.

    An answer of `afterwards` comes when the request has had its effect.
    """

    def __init__(self):
        self.reports, self.requests, self.instead, self.afterwards = {}, [], {}, {}
        super().__init__()

    def datasets(self):
        """Count the copies of each dataset."""
        parts = (part for report in self.reports.values() for part in report["parts"])
        return Counter(d["dataset-id"][0]["value"] for p in parts for d in p["report-datasets"])

    def answer(self, method, path, headers, body):
        self.requests.append(method)
        if len(self.requests) in self.instead:
            return self.instead[len(self.requests)]
        return self.afterwards.get(len(self.requests), self._act(method, path, headers, body))

    def _act(self, method, path, headers, body):
        if (method, re.sub(r"/[-0-9a-f]{36}$", "/ID", path)) not in [
            ("POST", "/reports"),
            ("PUT", "/reports/ID"),
        ]:
            return refusal(404, "The resource you are looking for doesn't exist.")
        if headers.get("Authorization", "").split()[-1:] != [TOKEN]:
            return refusal(401, "You are not authorized to access this resource.")
        is_gzipped = headers["Content-Encoding"] == "gzip"
        part = json.loads(gzip.decompress(body) if is_gzipped else body)
        header = part["report-header"]
        month, last_month = (day[:7] for day in header["reporting-period"].values())
        if month != last_month:
            return refusal(422, "Reports are monthly")
        is_plain_usage = header["release"] == "rd1" and part["report-datasets"]
        if header["release"] not in ("rd1", "drl") or not (is_gzipped or is_plain_usage):
            return refusal(422, "Report protocol is incorrect")
        if is_gzipped and [e["code"] for e in header["exceptions"][:1]] != [69]:
            return refusal(422, "Unrecognizable report type")
        key = (header["created-by"], month)
        known = (uid for uid, report in self.reports.items() if report["key"] == key)
        uid = path.rpartition("/")[2] if method == "PUT" else next(known, str(uuid.uuid4()))
        if uid not in self.reports:
            if not re.search(r"[-._;()/:a-zA-Z0-9*~$=]\Z", header["created-by"]):
                return 422, {"created_by": ["is invalid"]}
            self.reports[uid] = {"key": key, "header": header, "parts": [part]}
        elif is_gzipped and method == "PUT":
            self.reports[uid] |= {"header": header, "parts": [part]}
        elif is_gzipped:
            self.reports[uid]["parts"].append(part)
        report = self.reports[uid]
        # The real hub validates in the background. Here the verdict comes at once.
        status = 422 if any(map(schema_faults, report["parts"])) else 202
        return status, {"report": {"id": uid, "report-header": report["header"]}}


class MockDataverse(_Server):
    """It has these datasets, and answers OK even where it has skipped a dataset of the report.

    An import removes no row. A POST to /psql stands in for its database's client.
    """

    def __init__(self, *datasets):
        self.known = {name.upper(): name for name in datasets}
        self.database = sqlite3.connect(":memory:", check_same_thread=False)
        self.database.execute(
            "CREATE TABLE datasetmetrics (dataset, monthyear, countrycode, counts, "
            "PRIMARY KEY (dataset, monthyear, countrycode))"
        )
        super().__init__()

    def total(self, metric):
        found = Counter()
        for name, counts in self.database.execute("SELECT dataset, counts FROM datasetmetrics"):
            found[name] += json.loads(counts).get(metric, 0)
        return found

    def answer(self, method, path, headers, body):
        url = urlsplit(path)
        if url.path == "/psql":
            self.database.execute(body.decode())
            return 200, ""
        if (method, url.path) != (
            "POST",
            "/api/admin/makeDataCount/addUsageMetricsFromSushiReport",
        ):
            return 404, {"status": "ERROR"}
        report = json.loads(Path(parse_qs(url.query)["reportOnDisk"][0]).read_text())
        for dataset in report["report-datasets"]:
            if name := self.known.get("{type}:{value}".format(**dataset["dataset-id"][0]).upper()):
                for key, counts in self._rows(name, dataset["performance"]).items():
                    row = (*key, json.dumps(counts))
                    self.database.execute("REPLACE INTO datasetmetrics VALUES (?, ?, ?, ?)", row)
        return 200, {"status": "OK"}

    def _rows(self, name, performances):
        rows = {}
        for performance in performances:
            for instance in performance["instance"]:
                countries = Counter(instance.get("country-counts", {}))
                countries[""] = instance["count"] - countries.total()
                for country, count in (+countries).items():
                    key = (name, performance["period"]["begin-date"], country)
                    rows.setdefault(key, Counter())[instance["metric-type"]] += count
        return rows
