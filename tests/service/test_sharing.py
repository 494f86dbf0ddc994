from contextlib import contextmanager
from itertools import pairwise

import pytest

import flowcert
from flowcert_core.errors import Disagreement
from flowcert_engine.pipeline import Pipeline
from flowcert_engine.runners.processes import Places
from flowcert_engine.runners.sharing import Pool
from flowcert_service import workers
from flowcert_service.scheduler import Sharing
from serving import DECAY, ENDLESS, Api, decay_grid, server_thread, until

ONE_PLACE = Sharing(places=Places(1, beyond=0))


@contextmanager
def two_users(data, sharing, **settings):
    with server_thread(data, sharing, **settings) as api:
        ann, bob = (Api(api.url, api.server.tokens.create(user)) for user in ("ann", "bob"))
        with ann, bob:
            yield ann, bob


@pytest.mark.parametrize("cells", [10**9, 2], ids=["many boxes", "few slow boxes"])
def test_a_small_job_does_not_wait_for_long_units(tmp_path, control, cells):
    control.before = lambda job, start, poll: job.boxes.count > 1 and control.hold(poll)
    with server_thread(tmp_path, Sharing(places=Places(1))) as api:
        large = [api.submit(decay_grid(cells)) for _ in range(4)]
        assert api.status(api.submit(DECAY), wait=60)["state"] == "done"
        assert {api.status(job_id)["state"] for job_id in large} == {"running"}


def test_another_user_s_job_ends_beside_four_whose_units_never_do(tmp_path, control):
    control.before = lambda job, start, poll: job.boxes.count == 1 and control.hold(poll)
    control.span = 5000
    with two_users(tmp_path, Sharing(places=Places(2, young_seconds=0))) as (ann, bob):
        for _ in range(4):
            ann.submit(DECAY)
        until(lambda: len(control.started) == 2)
        assert bob.status(bob.submit(decay_grid(30_000)), wait=60)["state"] == "done"


def test_users_take_turns_and_so_do_the_jobs_of_each(tmp_path, control, monkeypatch):
    turns, begin = [], Pool._begin

    def recording(share):
        all_wait = sum(bool(one.waiting) for one in share._pool._shares) == 3
        turns.append((share.job.boxes.count, all_wait))
        return begin(share)

    monkeypatch.setattr(Pool, "_begin", staticmethod(recording))
    with two_users(tmp_path, ONE_PLACE) as (ann, bob):
        for user, cells in ((ann, 10**9), (ann, 10**10), (bob, 10**11)):
            user.submit(decay_grid(cells))
        until(lambda: sum(all_wait for _, all_wait in turns) > 20)
    for (first, _), (second, all_wait) in pairwise(turns):
        assert not all_wait or (first == 10**11) != (second == 10**11)
    for (first, _), (second, all_wait) in pairwise(t for t in turns if t[0] != 10**11):
        assert not all_wait or first != second


def test_a_job_loses_nothing_by_sharing(tmp_path, control):
    job = decay_grid(450)
    with server_thread(tmp_path, ONE_PLACE) as api:
        api.submit(ENDLESS)
        certificate = api.certificate(api.submit(job)).text
    assert [start for count, start in control.started if count == 450] == [0, 100, 200, 300, 400]
    assert certificate == flowcert.run(job).to_json()


def test_a_queued_job_can_be_cancelled(tmp_path, control):
    control.before = lambda job, start, poll: control.hold(poll)
    with server_thread(tmp_path, Sharing(user_jobs=1)) as api:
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
        job_id = api.submit(decay_grid(300), threads=1)
        until(lambda: (300, 200) in control.started)
        api.wait_for_box(job_id, 199)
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


def test_queued_jobs_keep_out_neither_small_ones_nor_other_users(tmp_path, control):
    control.before = lambda job, start, poll: job.boxes.count > 1 and control.hold(poll)
    with two_users(tmp_path, Sharing(user_jobs=4, all_jobs=4)) as (ann, bob):
        large = [ann.submit(ENDLESS) for _ in range(4)]
        assert ann.status(ann.submit(DECAY), wait=60)["state"] == "done"
        other = bob.submit(ENDLESS)
        until(lambda: bob.status(other)["state"] == "running")
        assert [ann.status(one)["state"] for one in large] == ["running"] * 2 + ["queued"] * 2


@pytest.mark.parametrize(("most", "asked", "given"), [(None, 4096, 3), (2, None, 2), (2, 1, 1)])
def test_a_job_gets_no_more_threads_than_the_server_has(
    tmp_path, monkeypatch, workers_here, most, asked, given
):
    seen, make = [], Pipeline.__init__
    monkeypatch.setattr(workers, "usable_cores", lambda: 3)
    monkeypatch.setattr(Pipeline, "__init__", lambda *a: seen.append(a[-1]) or make(*a))
    with server_thread(tmp_path, threads=most) as api, flowcert.Client(api.url) as client:
        client.run(DECAY, threads=asked)
    assert max(seen) == given


def test_a_job_has_no_more_units_running_than_threads(tmp_path, control):
    control.before = lambda job, start, poll: job.boxes.count > 1 and control.hold(poll)
    with server_thread(tmp_path, Sharing(places=Places(4)), threads=4) as api:
        api.submit(ENDLESS, threads=2)
        until(lambda: len(control.started) == 2)
        api.submit(DECAY, wait=60)
        assert sorted(control.started) == [(1, 0), (10**12, 0), (10**12, 100)]
