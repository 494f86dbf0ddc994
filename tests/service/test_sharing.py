import pytest

import flowcert
from flowcert_core.errors import Disagreement
from flowcert_service import turn
from flowcert_service.scheduler import Sharing
from serving import DECAY, ENDLESS, Api, decay_grid, server_thread, until


@pytest.mark.parametrize("cells", [10**9, 2], ids=["many boxes", "few slow boxes"])
def test_a_small_job_does_not_wait_for_large_ones(tmp_path, control, cells):
    control.before = lambda job, start, poll: job.boxes.count > 1 and control.hold(poll)
    with server_thread(tmp_path, Sharing(quick_jobs=1, long_jobs=1, quick_seconds=0.05)) as api:
        large = [api.submit(decay_grid(cells)) for _ in range(4)]
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"
        assert {api.status(job_id)["state"] for job_id in large} <= {"queued", "running"}


def test_long_jobs_take_turns_and_lose_nothing_by_it(tmp_path, control):
    job = decay_grid(450)
    with server_thread(tmp_path, Sharing(quick_boxes=0, long_jobs=1, turn_seconds=0)) as api:
        api.submit(ENDLESS, threads=1)
        certificate = api.certificate(api.submit(job)).text
    places = [place for place, (count, _) in enumerate(control.started) if count == 450]
    assert [place - places[0] for place in places] == [0, 2, 4, 6, 8]
    assert certificate == flowcert.run(job).to_json()


def test_a_queued_job_can_be_cancelled(tmp_path, control):
    control.before = lambda job, start, poll: control.hold(poll)
    with server_thread(tmp_path, Sharing(quick_boxes=0, long_jobs=1)) as api:
        first, second = api.submit(decay_grid(5)), api.submit(decay_grid(6))
        assert api.status(second)["state"] == "queued"
        api.delete(f"/v1/jobs/{second}")
        control.gate.set()
        api.certificate(first)
        assert api.status(second)["state"] == "cancelled"
    assert control.started == [(5, 0)]


def test_a_cancelled_job_goes_on_from_its_last_span(tmp_path, control):
    control.before = lambda job, start, poll: start == 200 and control.hold(poll)
    with server_thread(tmp_path) as api:
        job_id = api.submit(decay_grid(300))
        until(lambda: (300, 200) in control.started)
        page = api.get(f"/v1/jobs/{job_id}/boxes?start=50&limit=50").json()
        assert ([box["index"] for box in page["boxes"]], page["next"]) == ([*range(50, 100)], 100)
        assert api.delete(f"/v1/jobs/{job_id}").json()["progress"]["done"] == 200
        assert api.post(f"/v1/jobs/{job_id}/resume").json()["state"] in ("queued", "running")
        until(lambda: len(control.started) == 4)
        control.gate.set()
        certificate = api.certificate(job_id).text
    assert [start for _, start in control.started] == [0, 100, 200, 200]
    assert certificate == flowcert.run(decay_grid(300)).to_json()


@pytest.mark.parametrize(
    ("error", "code", "raised", "resuming"),
    [
        (Disagreement("box 7"), "disagreement", flowcert.Disagreement, 409),
        (RuntimeError("box 7"), "internal", flowcert.ServerError, 200),
    ],
)
def test_trouble_ends_one_job_and_no_other(tmp_path, control, error, code, raised, resuming):
    def fail(job, start, poll):
        if start:
            raise error

    control.before = fail
    with server_thread(tmp_path) as api, flowcert.Client(api.url) as client:
        status = api.status(api.submit(decay_grid(200)), wait=60)
        assert (status["state"], status["error_code"], status["verdict"]) == ("error", code, None)
        assert api.get(f"/v1/jobs/{status['id']}/certificate").status_code == 409
        with pytest.raises(raised, match="box 7"):
            client.job(status["id"]).certificate()
        assert api.post(f"/v1/jobs/{status['id']}/resume").status_code == resuming
        assert client.run(DECAY).ok


def test_a_free_place_goes_to_the_user_with_the_fewest_jobs_running(tmp_path, control):
    control.before = lambda job, start, poll: control.hold(poll)
    with server_thread(tmp_path, Sharing(quick_boxes=0, long_jobs=2)) as api:
        ann, bob = (Api(api.url, api.server.tokens.create(user)) for user in ("ann", "bob"))
        with ann, bob:
            first, *_ = [ann.submit(decay_grid(cells)) for cells in (1, 2, 3, 4)]
            bob.submit(decay_grid(5))
            until(lambda: len(control.started) == 2)
            ann.delete(f"/v1/jobs/{first}")
            until(lambda: len(control.started) == 3)
            assert control.started[2] == (5, 0)


@pytest.mark.parametrize(("most", "asked", "given"), [(None, 4096, 3), (2, None, 2), (2, 1, 1)])
def test_a_job_gets_no_more_threads_than_the_server_has(tmp_path, monkeypatch, most, asked, given):
    seen, run_here = [], turn.run_here
    monkeypatch.setattr(turn, "usable_cores", lambda: 3)
    monkeypatch.setattr(turn, "run_here", lambda work: seen.append(work.threads) or run_here(work))
    with server_thread(tmp_path, threads=most) as api, flowcert.Client(api.url) as client:
        client.run(DECAY, threads=asked)
    assert seen == [given]
