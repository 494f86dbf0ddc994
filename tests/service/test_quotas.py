import http.client
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

import flowcert
from flowcert_core.limits import MAX_BOX_FILE_BYTES, MAX_JOB_BYTES
from serving import DECAY, MIXED, Api, decay_grid, problem, server_thread, until


def headers_alone(api, length, media_type="application/json"):
    """A submission whose body never comes."""
    connection = http.client.HTTPConnection("127.0.0.1", api.base_url.port, timeout=60)
    headers = {"Content-Length": length, "Content-Type": media_type}
    connection.request("POST", "/v1/jobs", headers=headers)
    return closing(connection)


@pytest.mark.parametrize(
    ("length", "media_type"),
    [(MAX_JOB_BYTES + 1, "application/json"), (2 * MAX_BOX_FILE_BYTES, "multipart/form-data")],
)
def test_a_body_that_is_too_large_is_refused_before_it_is_sent(tmp_path, length, media_type):
    with server_thread(tmp_path) as api, headers_alone(api, length, media_type) as connection:
        assert connection.getresponse().status == 413


def test_a_user_has_only_so_many_large_bodies_under_way(tmp_path):
    with server_thread(tmp_path) as api:
        with ExitStack() as stack:
            for _ in range(4):
                stack.enter_context(headers_alone(api, MAX_JOB_BYTES))
            until(lambda: len(api.server.config.app.state.quotas._bodies.get("local", ())) == 4)
            assert "under way" in problem(api.post("/v1/jobs", json=DECAY), 429)
        until(lambda: api.post("/v1/jobs", json=DECAY).status_code == 201)


def test_a_user_has_only_so_many_jobs(tmp_path, control):
    control.before = lambda job, start, poll: control.hold(poll)
    with server_thread(tmp_path, user_jobs=2) as api, ThreadPoolExecutor(8) as pool:
        ann, bob = (Api(api.url, api.server.tokens.create(user)) for user in ("ann", "bob"))

        def post(key):
            return ann.post("/v1/jobs", json=DECAY, headers={"Idempotency-Key": str(key)})

        with ann, bob:
            first = post("first").json()["id"]
            answers = sorted(pool.map(post, range(8)), key=lambda answer: answer.status_code)
            assert [answer.status_code for answer in answers] == [201] + [429] * 7
            assert "2 jobs" in problem(answers[1], 429) and answers[1].headers["retry-after"]
            assert post("first").json()["id"] == first
            bob.submit(DECAY)
            ann.delete(f"/v1/jobs/{first}")
            ann.submit(DECAY)
            problem(ann.post(f"/v1/jobs/{first}/resume"), 429)


def test_a_job_has_only_so_many_boxes(tmp_path):
    with server_thread(tmp_path, job_boxes=10) as api:
        api.submit(decay_grid(10))
        assert "at most 10" in problem(api.post("/v1/jobs", json=decay_grid(11)), 422)


def test_a_user_has_only_so_much_disk_and_keep_saves_it(tmp_path, control):
    control.span = 20_000
    with server_thread(tmp_path, user_disk_mib=1) as api, flowcert.Client(api.url) as client:
        assert client.run(decay_grid(200_000, keep="summary")).ok
        assert list((tmp_path / "jobs").iterdir()) == []
        large = client.submit(decay_grid(200_000))
        status = large.wait()
        assert status.error_code == "over_quota" and 0 < status.done < status.total
        with pytest.raises(flowcert.ServerError, match=r"429.*1 MiB.*purge"):
            client.submit(DECAY)
        assert api.metrics()["flowcert_http_requests_total", "POST", "/v1/jobs", "429"] == 1
        large.delete()
        assert client.run(DECAY).ok


def test_the_metrics_count_jobs_boxes_and_requests(tmp_path):
    with server_thread(tmp_path) as api:
        api.status(api.submit(MIXED, wait=60))
        for path in ("/v1/jobs/a", "/v1/jobs/b", "/nothing"):
            api.get(path)
        metrics = api.metrics()
    expected = {
        ("flowcert_info", flowcert.__version__): 1,
        ("flowcert_jobs", "done"): 1,
        ("flowcert_jobs", "running"): 0,
        ("flowcert_boxes_total", "refuted"): 1,
        ("flowcert_boxes_total", "enclosed"): 0,
        ("flowcert_http_requests_total", "GET", "/v1/jobs/{id}", "404"): 2,
        ("flowcert_http_requests_total", "GET", "other", "404"): 1,
        ("flowcert_http_request_duration_seconds_count", "GET", "/v1/jobs/{id}"): 3,
    }
    assert {key: metrics[key] for key in expected} == expected
    assert metrics["flowcert_disk_free_bytes",] > 0
