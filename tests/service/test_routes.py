import io
import json
import math
import socket
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pyarrow.parquet as pq
import pytest

import flowcert
from flowcert._cli import main
from flowcert_service.api import uploads
from serving import DECAY, ENDLESS, MIXED, decay_grid, problem, server_thread, until

NO_BOXES = json.dumps({key: value for key, value in DECAY.items() if key != "boxes"})
BY_HASH = json.dumps(DECAY | {"boxes": {"sha256": "0" * 64, "count": 1}})
NO_BOXES_TOML = 'system.equations.x = "-x"\nuntil.time = 1'


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api


def test_a_job_from_submission_to_certificate(api):
    response = api.post("/v1/jobs?wait=60", json=DECAY)
    status = response.json()
    assert response.status_code == 201
    assert (status["state"], status["verdict"]) == ("done", "enclosed")
    assert status["progress"] == {"done": 1, "total": 1}
    assert api.get(response.headers["location"]).json() == status

    certificate = api.certificate(status["id"]).json()
    lo, hi = certificate["boxes"][0]["values"]["x"]
    assert 0.36 < lo < 1 / math.e + 1e-16 and 2 / math.e - 1e-16 < hi < 0.74
    del certificate["boxes"]
    assert api.get(f"/v1/jobs/{status['id']}/summary").json() == certificate


@pytest.mark.parametrize(
    "job",
    [
        MIXED,
        decay_grid(9000),
        decay_grid(50, keep="summary"),
        {**MIXED, "options": {"keep": "unproved"}},
        MIXED | {"times": ["1/3", 1], "slices": 4},
        decay_grid(300, keep="summary") | {"slices": 5},
    ],
    ids=["mixed", "streamed", "summary", "unproved", "entries", "one tube"],
)
def test_the_certificate_is_that_of_a_run_in_the_process(api, job, tmp_path):
    job_id, expected = api.submit(job), flowcert.run(job).to_json()
    assert api.certificate(job_id).text == expected
    (tmp_path / "c.parquet").write_bytes(api.get(f"/v1/jobs/{job_id}/boxes.parquet").content)
    assert flowcert.Certificate.load(tmp_path / "c.parquet").to_json() == expected
    assert pq.read_table(tmp_path / "c.parquet").num_rows == expected.count('"index"')


def test_a_json_number_is_exact(api):
    text = '{"system": {"equations": {"x": "0"}}, "boxes": [{"x": 0.1}], "until": {"time": 0}}'
    certificate = api.certificate(api.post("/v1/jobs", content=text).json()["id"]).json()
    assert Fraction(certificate["job"]["boxes"][0]["x"]) == Fraction(1, 10)


def test_pages_of_boxes(api):
    job_id = api.submit(MIXED, wait=60)

    def page(**params):
        found = api.get(f"/v1/jobs/{job_id}/boxes", params=params).json()
        return [box["index"] for box in found["boxes"]], found["next"]

    assert page(limit=3) == ([0, 1, 2], 3)
    assert page(limit=3, start=3) == ([3], None)
    assert page(limit=4) == ([0, 1, 2, 3], None)
    assert page(start=9) == ([], None)
    assert page(verdict="enclosed") == ([], None)
    for index, verdict in enumerate(["proved", "undecided", "refuted", "failed"]):
        assert page(verdict=verdict) == ([index], None)


def test_the_list_of_jobs(api):
    ids = [api.submit(DECAY, wait=60) for _ in range(3)]
    first = api.get("/v1/jobs?limit=2&state=done").json()
    second = api.get("/v1/jobs", params={"limit": 1, "cursor": first["next"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert api.get("/v1/jobs?state=error").json() == {"jobs": [], "next": None}


def test_following_cancelling_and_purging(api):
    job_id = api.submit(ENDLESS, wait=0.05)
    assert "no certificate" in problem(api.get(f"/v1/jobs/{job_id}/certificate"), 409)
    with api.stream("GET", f"/v1/jobs/{job_id}/events") as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        events = (json.loads(line.removeprefix("data:")) for line in response.iter_lines() if line)
        assert next(e for e in events if e["progress"]["done"])["state"] == "running"
        assert api.delete(f"/v1/jobs/{job_id}").json()["state"] == "cancelled"
        assert list(events)[-1]["state"] == "cancelled"
    until(lambda: not api.server.scheduler._tasks)
    assert api.delete(f"/v1/jobs/{job_id}").json()["state"] == "cancelled"
    assert api.delete(f"/v1/jobs/{job_id}?purge=true").status_code == 200
    problem(api.get(f"/v1/jobs/{job_id}"), 404)


def test_cancelling_too_late_loses_nothing(api):
    job_id = api.submit(DECAY, wait=60)
    assert api.delete(f"/v1/jobs/{job_id}").json()["state"] == "done"
    assert api.post(f"/v1/jobs/{job_id}/resume").json()["state"] == "done"
    assert api.certificate(job_id).json()["verdict"] == "enclosed"


def test_an_idempotency_key_starts_one_job(api):
    def post(job):
        return api.post("/v1/jobs", json=job, headers={"Idempotency-Key": "once"})

    with ThreadPoolExecutor(8) as pool:
        assert len({response.json()["id"] for response in pool.map(post, [DECAY] * 8)}) == 1
    assert len(api.get("/v1/jobs?idempotency_key=once").json()["jobs"]) == 1
    assert "another job" in problem(post(MIXED), 422)


def npz(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


@pytest.mark.parametrize("job", [(None, NO_BOXES), ("job.json", NO_BOXES), ("blob", NO_BOXES_TOML)])
@pytest.mark.parametrize(
    "boxes",
    [
        ("../../my boxes.csv", "x_lo,x_hi\n1,2\n3,4\n"),
        (None, "x_lo,x_hi\n1,2\n3,4\n"),
        ("boxes.npz", npz(x_lo=[1.0, 3.0], x_hi=[2.0, 4.0])),
    ],
    ids=["csv", "field", "npz"],
)
def test_boxes_as_an_upload(api, job, boxes):
    response = api.post("/v1/jobs", files={"job": job, "boxes": boxes})
    certificate = api.certificate(response.json()["id"]).json()
    assert certificate["summary"]["enclosed"] == 2
    assert certificate["summary"]["hull"]["values"]["x"] == pytest.approx(
        [1 / math.e, 4 / math.e], rel=0.01
    )


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        ({"json": {**DECAY, "claim": []}}, 422, "claim"),
        ({"content": b""}, 422, ""),
        ({"content": b"\xff\x00\xfe"}, 422, ""),
        ({"content": b'{"\\ud800": 1}'}, 422, ""),
        ({"content": b"[" * 100_000}, 422, ""),
        ({"json": DECAY, "params": {"wait": "nan"}}, 422, "wait"),
        ({"json": DECAY, "params": {"backend": "tpu"}}, 422, "backend"),
        ({"files": {"boxes": ("b.csv", "x\n1\n")}}, 422, "`job`"),
        ({"files": {"job": (None, NO_BOXES), "box": ("b.csv", "x\n1\n")}}, 422, "found: box"),
        ({"files": {"job": (None, NO_BOXES), "boxes": ("b.csv", "x\n1\noops\n")}}, 422, "oops"),
        (
            {"files": {"job": (None, BY_HASH), "boxes": ("b", "oops", uploads._ARROW_STREAM)}},
            422,
            "table of boxes",
        ),
        (
            {"content": b"oops", "headers": {"content-type": "multipart/form-data; boundary=b"}},
            400,
            "",
        ),
        ({"content": b"oops", "headers": {"content-type": "multipart/form-data"}}, 400, "boundary"),
    ],
)
def test_a_bad_submission_is_refused(api, request_, status, words):
    before = api.get("/v1/jobs").json()["jobs"]
    detail = problem(api.post("/v1/jobs", **request_), status)
    assert words in detail
    assert len(api.get("/v1/jobs").json()["jobs"]) == len(before)


def test_a_body_past_the_limit_is_refused(api, monkeypatch):
    monkeypatch.setattr(uploads, "MAX_JOB_BYTES", 1000)
    monkeypatch.setattr(uploads, "MAX_BOX_FILE_BYTES", 1000)
    problem(api.post("/v1/jobs", content=b" " * 1001), 413)
    problem(api.post("/v1/jobs", content=iter([b" " * 600] * 2)), 413)
    files = {"job": (None, NO_BOXES), "boxes": ("b.csv", "x\n" + "1\n" * 600)}
    problem(api.post("/v1/jobs", files=files), 413)


@pytest.mark.parametrize(
    "route", ["", "/certificate", "/summary", "/boxes", "/boxes.parquet", "/events"]
)
def test_an_unknown_job(api, route):
    assert "no job nothing" in problem(api.get(f"/v1/jobs/nothing{route}"), 404)


def test_other_errors_are_problem_documents_too(api):
    problem(api.get("/v2"), 404)
    problem(api.put("/v1/jobs"), 405)
    problem(api.get(f"/v1/jobs?cursor={10**30}"), 422)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "127.0.0.1.example"},
        {"Host": "localhost:80@other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.example", "Origin": "http://other.example"},
    ],
)
def test_foreign_headers_are_refused(api, headers):
    problem(api.post("/v1/jobs", json=DECAY, headers=headers), 403)


@pytest.mark.parametrize("host", ["localhost", "LocalHost:9000", "[::1]:8000", "127.0.0.1:8000"])
def test_every_name_of_loopback_is_taken(api, host):
    response = api.get("/healthz", headers={"Host": host, "Origin": f"http://{host}"})
    assert response.json() == {"status": "ok", "version": flowcert.__version__}


def test_an_offer_of_http_2_is_declined_and_the_body_is_read(api):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AA"}
    for _ in range(2):
        assert api.post("/v1/jobs", json=DECAY, headers=offer).status_code == 201


@pytest.mark.parametrize("before", [b"", b"Transfer-Encoding: chunked\r\n\r\n0\r\n"])
def test_endless_headers_or_trailers_are_cut_off(api, before):
    with socket.create_connection(("127.0.0.1", api.base_url.port), timeout=60) as raw:
        raw.sendall(b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\n" + before + b"X: ")
        with pytest.raises(ConnectionError):
            for _ in range(1000):
                raw.sendall(b"x" * 2**16)


def test_the_status_is_the_same_with_and_without_the_router(api):
    path = f"/v1/jobs/{api.submit(MIXED, wait=60)}"
    short, routed = api.get(path), api.get(f"{path}?wait=0")
    assert short.content == routed.content
    assert short.headers["content-type"] == routed.headers["content-type"]
    problem(api.get(path, headers={"Origin": "http://other.example"}), 403)


def test_the_built_in_systems(api):
    assert api.get("/v1/systems").json()["lorenz"]["equations"]["x"] == "sigma*(y - x)"


def test_editors_get_one_schema_from_the_route_the_command_and_openapi(api, capsys):
    assert main(["schema"]) == 0
    schema = json.loads(capsys.readouterr().out)
    assert api.get("/v1/job-schema").json() == schema
    del schema["$schema"]
    assert api.get("/openapi.json").json()["components"]["schemas"]["Job"] == schema


def test_every_openapi_example_runs(api):
    assert "swagger" in api.get("/docs").text
    document = api.get("/openapi.json").json()
    content = document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]
    jobs = [example["value"] for example in content["application/json"]["examples"].values()]
    requests = [
        {"json": job} for job in jobs + document["components"]["schemas"]["Job"]["examples"]
    ]
    for example in content["multipart/form-data"]["examples"].values():
        requests.append({"files": {name: (None, text) for name, text in example["value"].items()}})
    assert len(requests) == 5
    for request in requests:
        status = api.post("/v1/jobs?wait=100", **request).json()
        assert status["verdict"] in ("enclosed", "proved"), (request, status)
