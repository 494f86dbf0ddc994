"""What the page asks of the server, without a browser."""

import json
import re
from importlib.resources import files

import numpy as np
import pytest

import flowcert
from flowcert_core.job.job import load_job
from flowcert_engine.picture.drawing import HEIGHT, WIDTH
from flowcert_service.web import easels
from serving import DECAY, decay_grid, server_thread

STATIC = files("flowcert_service.web") / "static"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api


def picture(api, job_id, **view):
    data = api.get(f"/page/jobs/{job_id}/picture", params=view).raise_for_status().content
    pixels = WIDTH * HEIGHT
    colours = np.frombuffer(data, np.uint8, 4 * pixels, 8 * pixels).reshape(HEIGHT, WIDTH, 4)
    return colours, json.loads(data[12 * pixels :])


def test_the_policy_allows_nothing_foreign_or_inline(api):
    response = api.get("/")
    policy = dict(
        d.split(maxsplit=1) for d in response.headers["content-security-policy"].split(";")
    )
    assert policy["default-src"] == policy["frame-ancestors"] == policy["base-uri"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'", "'script'"}
    for link in re.findall(r'(?:src|href)="([^"]*)"', response.text):
        assert "//" not in link and api.get(f"/{link}").status_code == 200
    assert api.get("/page/routes.py").status_code == 404


def test_each_example_is_a_job_and_is_offered(api):
    offered = re.findall(r'<option value="([^"]+)"', api.get("/").text)
    assert {f"{name}.json" for name in offered} == {f.name for f in (STATIC / "examples").iterdir()}
    assert all(load_job(api.get(f"/page/{name}.json").text).boxes.count for name in offered)


def test_a_picture_drawn_over_many_requests_equals_the_plot(api, monkeypatch, tmp_path):
    monkeypatch.setattr(easels, "SECONDS_A_REQUEST", 0)
    job = {**decay_grid(20_000), "claims": ["x < 1.3"]}
    job_id = api.submit(job)
    (tmp_path / "c.json").write_bytes(api.certificate(job_id).content)
    figure = flowcert.Certificate.load(tmp_path / "c.json").plot()
    views = api.get(f"/page/jobs/{job_id}/views").json()
    for axes, (across, up) in zip(figure.axes, (views["map"], views["ends"]), strict=True):
        answers = [picture(api, job_id, across=across, up=up) for _ in range(6)]
        assert not answers[0][1]["complete"]
        colours, facts = answers[-1]
        assert facts["complete"] and {"proved", "refuted"} <= set(facts["shades"])
        assert np.array_equal(colours[::-1], axes.images[0].get_array())
        assert facts["sides"][0]["title"] == axes.get_xlabel() == "input x"


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("picture?across=values.y&up=none", 422),
        ("picture?across=index&up=none&window=0&window=1", 422),
        ("picture?across=index&up=none&window=0&window=nan&window=0&window=1", 422),
        ("picture?across=index&up=none&window=1&window=0&window=0&window=1", 422),
        ("picture?across=time&up=time&window=-1.7e308&window=1.7e308&window=0&window=5e-324", 200),
        ("picture?across=t&up=values.x", 422),
        ("picture?across=t&up=t", 200),
        ("picture?across=t&up=path.x&window=-1.7e308&window=1.7e308&window=0&window=5e-324", 200),
        ("inputs/1", 404),
        ("inputs/-1", 404),
    ],
)
def test_odd_requests(api, query, status):
    assert api.get(f"/page/jobs/{api.submit(DECAY, wait=30)}/{query}").status_code == status


def test_inputs_are_exact_or_say_that_they_are_not(api):
    grid = {"x": {"range": [0, 1], "cells": 3}, "a": "pi"}
    job = {"system": {"equations": {"x": "a"}}, "grid": grid, "until": {"time": 1}}
    inputs = dict(api.get(f"/page/jobs/{api.submit(job)}/inputs/1").json())
    assert inputs["x"] == "[1/3, 2/3]"
    assert inputs["a"].startswith("within [3.14159265358979")
