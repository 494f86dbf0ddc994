import json
import math
from fractions import Fraction

import httpx
import numpy as np
import pytest

import flowcert
from certificate_samples import head_of, varied_results
from serving import DECAY, ENDLESS, MIXED, decay_grid, server_thread

NO_BOXES = {"system": {"equations": {"x": "-x"}}, "until": {"time": 1}}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api


@pytest.fixture
def client(api):
    with flowcert.Client(api.url) as client:
        yield client


@pytest.fixture(params=["here", "on a server"])
def run(request):
    return flowcert.run if request.param == "here" else request.getfixturevalue("client").run


def test_verdicts_and_bounds(run):
    certificate = run(MIXED)
    assert (certificate.verdict, certificate.ok) == ("refuted", False)
    assert certificate.verdicts.tolist() == ["proved", "undecided", "refuted", "failed"]
    lo, hi = certificate.values["x"]
    assert Fraction(lo[0]) < Fraction(1, 3) < Fraction(hi[0]) and lo[2] <= 3 <= hi[2]
    assert np.isnan(lo[3]) and np.isnan(hi[3])
    assert certificate.time.lo[0] <= 1 <= certificate.time.hi[0]
    assert certificate.box(3)["reason"][:30] in str(certificate)
    assert [box["index"] for box in certificate.boxes("undecided")] == [1]
    assert list(certificate.boxes()) == json.loads(certificate.to_json())["boxes"]


def test_a_job_as_text_or_as_a_file(run, tmp_path):
    path = tmp_path / "job.json"
    path.write_text(json.dumps(DECAY))
    forms = [DECAY, path, str(path), path.read_text(), path.read_bytes(), run(DECAY).job]
    assert len({run(form).to_json() for form in forms}) == 1


def test_a_python_float_means_that_double(run):
    certificate = run({**NO_BOXES, "boxes": [{"x": 0.1}], "until": {"time": 0}})
    assert certificate.job_sha256 != run({**certificate.job, "boxes": [{"x": "0.1"}]}).job_sha256
    assert certificate.box(0)["values"]["x"] == pytest.approx([0.1, 0.1], rel=1e-15)


@pytest.mark.parametrize("count", [3, 12_000])
def test_boxes_from_arrays(run, count, tmp_path):
    x = np.random.default_rng(0).uniform(1, 2, count)
    certificate = run({**NO_BOXES, "options": {"recheck": "none"}}, {"x_lo": x, "x_hi": x + 1e-6})
    lo, hi = certificate.values["x"]
    assert (lo < (x + 1e-9) / math.e).all() and ((x + 9e-7) / math.e < hi).all()
    assert (hi - lo < 1e-6).all()
    certificate.save(tmp_path / "c.parquet")
    loaded = flowcert.Certificate.load(tmp_path / "c.parquet")
    assert loaded.to_json() == certificate.to_json()
    assert (loaded._table is not None) == (count > 10_000)


def test_invalid_input(run):
    with pytest.raises(flowcert.InvalidJob, match="claim"):
        run({**DECAY, "claim": ["x < 1"]})
    with pytest.raises(flowcert.InvalidJob, match="threads"):
        run(DECAY, threads=0)
    with pytest.raises(flowcert.InvalidJob, match=r"nowhere\.json"):
        run("nowhere.json")


def test_progress_reaches_the_end(run):
    seen = []
    run(decay_grid(500), progress=lambda *pair: seen.append(pair))
    assert seen == sorted(seen) and seen[-1] == (500, 500)


def test_every_group_of_bounds_is_an_array():
    results = varied_results(0, 20, [1])
    certificate = flowcert.Certificate(head_of([results]), [results], None)
    box = certificate.box(7)
    assert [side[7] for side in certificate.d1["t"]["lo"]] == box["d1"]["t"]["lo"]
    assert [side[7] for side in certificate.d2["θ"]["lo"]["θ"]] == box["d2"]["θ"]["lo"]["θ"]
    assert certificate.range["time"].hi[7] == certificate.bounds("range.time").hi[7]
    assert certificate.range["time"].hi[7] == box["range"]["time"][1]
    with pytest.raises(ValueError, match="read-only"):
        certificate.time.lo[0] = 0
    with pytest.raises(KeyError, match="no box 20"):
        certificate.box(20)


def test_a_job_is_picked_up_by_its_id(client, api, tmp_path):
    job_id = client.submit(decay_grid(100), idempotency_key="mine").id
    with flowcert.Client(api.url.removeprefix("http://")) as other:
        assert other.submit(decay_grid(100), idempotency_key="mine").id == job_id
        other.job(job_id).save(tmp_path / "c.json")
        assert next(other.jobs("done")).id == job_id
        assert "lorenz" in other.systems()
    assert (tmp_path / "c.json").read_text() == flowcert.run(decay_grid(100)).to_json()


def test_waiting_cancelling_and_deleting(client):
    job = client.submit(ENDLESS)
    with pytest.raises(TimeoutError):
        job.wait(0.05)
    assert job.cancel().state == "cancelled"
    with pytest.raises(flowcert.Cancelled):
        job.certificate()
    assert not job.resume().ended
    job.delete()
    for job_id in (job.id, "..", ""):
        with pytest.raises(flowcert.ServerError, match="no job") as caught:
            client.job(job_id)
        assert caught.value.status == 404


class Unreliable(httpx.HTTPTransport):
    """Loses the answer to the first request for each route, after the server has acted on it."""

    def __init__(self, error):
        super().__init__(verify=False)
        self.error, self.seen = error, set()

    def handle_request(self, request):
        response = super().handle_request(request)
        if (route := (request.method, request.url.path)) in self.seen:
            return response
        self.seen.add(route)
        response.close()
        return self.error(request)


def lose(request):
    raise httpx.ReadError("lost")


@pytest.mark.parametrize("error", [lose, lambda request: httpx.Response(503)])
def test_retries_start_no_second_job(client, api, error):
    before = len(list(client.jobs()))
    with flowcert.Client(api.url, transport=Unreliable(error)) as unreliable:
        assert unreliable.run(NO_BOXES, {"x": np.linspace(1, 2, 10_001)}).ok
    assert len(list(client.jobs())) == before + 1


def test_an_interrupt_before_the_id_is_known_still_cancels(client, api):
    class Interrupted(httpx.HTTPTransport):
        def handle_request(self, request):
            response = super().handle_request(request)
            if request.method == "POST":
                raise KeyboardInterrupt
            return response

    with (
        flowcert.Client(api.url, transport=Interrupted()) as hasty,
        pytest.raises(KeyboardInterrupt),
    ):
        hasty.run(ENDLESS)
    assert next(client.jobs()).state == "cancelled"


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lose, "cannot reach"),
        (lambda request: httpx.Response(200, text="<html>"), "does not answer as a flowcert"),
        (lambda request: httpx.Response(200, json=[]), "not the status"),
        (lambda request: httpx.Response(500), "answered 500"),
    ],
)
def test_what_is_no_flowcert_server_gives_a_clear_error(answer, words):
    client = flowcert.Client(retry_seconds=0, transport=httpx.MockTransport(answer))
    with pytest.raises(flowcert.ServerError, match=words):
        client.run(DECAY)
