"""Servers and commands for tests. Each listens on a free port of loopback."""

import hashlib
import re
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager

import httpx
from prometheus_client.parser import text_string_to_metric_families

from flowcert_service.server import Server
from flowcert_service.settings import Settings

FLOWCERT = [sys.executable, "-m", "flowcert"]

DECAY = {"system": {"equations": {"x": "-x"}}, "boxes": [{"x": [1, 2]}], "until": {"time": 1}}

# x(1) = x(0) / (1 - x(0)) is below 1, on both sides of it, above it, and not there at all.
MIXED = {
    "system": {"equations": {"x": "x^2"}},
    "boxes": [{"x": "1/4"}, {"x": ["0.49", "0.51"]}, {"x": "3/4"}, {"x": 2}],
    "until": {"time": 1},
    "claims": ["x < 1"],
    "options": {"recheck": "none"},
}


def decay_grid(cells, **options):
    return {
        "system": {"equations": {"x": "-x"}},
        "grid": {"x": {"range": [1, 2], "cells": cells}},
        "until": {"time": "1/8"},
        "options": {"recheck": "none", **options},
    }


ENDLESS = decay_grid(10**12, keep="summary")


def spans_of_length(length):
    """A stand-in for `pipeline.spans_of`."""

    def spans_of(job, start):
        count = job.boxes.count
        return ((first, min(first + length, count)) for first in range(start, count, length))

    return spans_of


def until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not come about"
        time.sleep(0.01)
    return result


def problem(response, status):
    """The detail of an answer that must be a problem document."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json().keys() == {"type", "title", "status", "detail"}
    assert response.json()["status"] == status
    return response.json()["detail"]


def assert_same(certificate, expected):
    """Bit for bit, and much quicker than comparing their JSON."""
    for name in ("job_sha256", "engine", "summary"):
        assert getattr(certificate, name) == getattr(expected, name)

    def arrays(c):
        bounds = (side for pair in (c.time, *c.values.values()) for side in pair)
        return [hashlib.sha256(a.tobytes()).digest() for a in (c.index, c.verdicts, c.by, *bounds)]

    assert arrays(certificate) == arrays(expected)


class Api(httpx.Client):
    def __init__(self, url, token=None):
        headers = token and {"Authorization": f"Bearer {token}"}
        super().__init__(base_url=url, headers=headers, timeout=120, trust_env=False, verify=False)
        self.url = url

    def submit(self, job, **params):
        response = self.post("/v1/jobs", json=job, params=params)
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def status(self, job_id, **params):
        return self.get(f"/v1/jobs/{job_id}", params=params).raise_for_status().json()

    def wait_for_box(self, job_id, index):
        """Until it is committed, or the job has ended."""
        route = f"/v1/jobs/{job_id}/boxes?limit=1&start={index}"
        until(lambda: self.status(job_id)["ended"] or self.get(route).json()["boxes"])

    def metrics(self):
        """By the sample's name and the values of its labels, in the order of their names."""
        families = text_string_to_metric_families(self.get("/metrics").raise_for_status().text)
        samples = (sample for family in families for sample in family.samples)
        return {(s.name, *(s.labels[key] for key in sorted(s.labels))): s.value for s in samples}

    def certificate(self, job_id):
        self.status(job_id, wait=100)
        response = self.get(f"/v1/jobs/{job_id}/certificate")
        assert response.status_code == 200, response.text
        return response


@contextmanager
def server_thread(data, sharing=None, port=0, **settings):
    settings = Settings(host="127.0.0.1", port=port, data=data, **settings)
    with closing(Server(settings, sharing)) as server, Api(server.url) as api:
        thread = threading.Thread(target=server.serve_until_stopped)
        thread.start()
        api.server = server
        try:
            yield api
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def command(*arguments, program=FLOWCERT, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def server_process(data, *arguments, **options):
    """Ends with `kill -9`."""
    place = "--host", "127.0.0.1", "--port", 0, "--data", data
    with command("serve", *place, *arguments, **options) as process:
        line = process.stderr.readline()
        assert "listening" in line, line + process.stderr.read()
        with Api(re.search(r"http://[\d.:]+", line)[0]) as api:
            api.process = process
            yield api
