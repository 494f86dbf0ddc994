"""Batches, launches and failures, on emulated GPUs."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

import flowcert
from comparing import lorenz_grid, with_options
from emulator.gpu import Gpu
from flowcert._cli import main
from flowcert_core.errors import Cancelled
from flowcert_core.job.job import load_job
from flowcert_gpu.backends import open_launcher
from flowcert_gpu.cpu import CpuLauncher
from flowcert_gpu.cuda import device, survey
from flowcert_gpu.cuda.launcher import FEWEST_ROWS
from flowcert_gpu.cuda.selftest import compare
from flowcert_gpu.enclosures import Boxes
from flowcert_gpu.integrator import Integrator

pytestmark = pytest.mark.ptx

ONE_STEP_A_LAUNCH = 2**20  # Cycles for each operation.


class Work:
    """Lorenz boxes, with what the CPU makes of them."""

    def __init__(self, count, time="0.1", degree=1):
        job = load_job(lorenz_grid(count, 1, time))
        with closing(CpuLauncher(1)) as cpu:
            integrator = Integrator(job.problem, job.options, cpu)
            self.plan = integrator.plan(integrator.method((0, 1), 4, degree))
            self.boxes = Boxes(*job.boxes.bounds(0, count), np.zeros(count, np.int8)).rows()
            self.with_models = degree > 1
            self.expected = cpu.integrate(self.plan, self.boxes, lambda _: None, self.with_models)
        self.warp_bytes = 32 * 8 * self.plan.workspace_size

    def check(self, launcher, poll=lambda _: None):
        found = launcher.integrate(self.plan, self.boxes, poll, self.with_models)
        for what, ours, expected in zip(("a report", "a model"), found, self.expected, strict=True):
            compare(what, ours, expected)


@pytest.fixture
def opened(plug_in):
    launchers = []

    def opened(*gpus, backend="cuda"):
        plug_in(*gpus)
        launchers.append(open_launcher(backend))
        return launchers[-1]

    yield opened
    for launcher in launchers:
        launcher.close()


def threads_of(gpu):
    return [threads for _, threads, _ in gpu.launches]


@pytest.mark.parametrize("count", [1, 31, 32, 33, 203])
def test_launches_resume_and_threads_take_new_boxes(machine, opened, count):
    gpu = Gpu(machine, multiprocessors=1, cycles_per_operation=ONE_STEP_A_LAUNCH)
    work, progress = Work(count, "0.3"), []
    work.check(opened(gpu), progress.append)
    assert set(threads_of(gpu)) == {32}
    assert len(gpu.launches) >= work.expected[0][:, 3].sum() / 32 > 0
    assert progress == sorted(progress)
    if count > 128:
        assert any(0 < done < count for done in progress)


def test_no_boxes(machine, opened):
    work = Work(1)
    reports, _ = opened(Gpu(machine)).integrate(work.plan, work.boxes[:0], lambda _: None)
    assert reports.shape == (0, work.plan.report_size)


def test_every_gpu_works_on_two_streams(machine, opened):
    gpus = [Gpu(machine), Gpu(machine, multiprocessors=1), Gpu(machine)]
    Work(6 * 64 - 5, "0.5").check(opened(*gpus))
    assert [len({stream for *_, stream in gpu.launches}) for gpu in gpus] == [2, 2, 2]


def test_copies_longer_than_the_staging_buffer(machine, opened, monkeypatch):
    monkeypatch.setattr(device, "_STAGING_BYTES", 1000)
    Work(37, degree=2).check(opened(Gpu(machine)))


def test_batches_fit_the_free_memory(machine, opened):
    work = Work(500)
    gpu = Gpu(machine, multiprocessors=64, memory=8 * work.warp_bytes)
    work.check(launcher := opened(gpu))
    assert max(threads_of(gpu)) <= 3 * 32
    assert len(gpu.requests) <= 2
    assert launcher.notes == []


def test_out_of_memory_halves_the_batch(machine, opened):
    work = Work(500)
    gpu = Gpu(machine, multiprocessors=64, largest_allocation=2.5 * work.warp_bytes)
    work.check(launcher := opened(gpu))
    assert {round(size / work.warp_bytes) for size in gpu.requests} >= {8, 3, 1}
    assert max(threads_of(gpu)) <= 64
    assert (launcher.name, launcher.notes) == ("cuda", [])


@pytest.mark.parametrize("limit", ["memory", "largest_allocation"])
def test_what_does_not_fit_at_all_goes_to_the_cpu(machine, opened, limit):
    work = Work(100)
    gpu = Gpu(machine, **{limit: work.warp_bytes // 2})
    work.check(launcher := opened(gpu))
    assert gpu.launches == []
    assert launcher.notes == ["the GPU had too little free memory for some work; the CPU did it"]


@pytest.mark.parametrize("launches", [0, 9])
def test_a_lost_gpu_leaves_the_job_to_the_cpu(machine, opened, launches):
    gpu = Gpu(machine, launches_left=launches, cycles_per_operation=ONE_STEP_A_LAUNCH)
    work, progress = Work(300), []
    work.check(launcher := opened(gpu), progress.append)
    work.check(launcher)
    assert progress == sorted(progress)
    assert launcher.name == "cpu"
    assert launcher.notes == ["GPU 0 (emulated) was lost (CUDA error 719); the CPU took its work"]
    with closing(open_launcher("cuda")) as reopened:  # As the service does at a job's next turn.
        work.check(reopened)
        assert reopened.notes == launcher.notes


def test_a_lost_gpu_leaves_its_batch_to_another(machine, opened, monkeypatch):
    work = Work(200)
    monkeypatch.delattr(CpuLauncher, "integrate")
    work.check(launcher := opened(Gpu(machine, launches_left=0), Gpu(machine)))
    assert launcher.name == "cuda"
    assert launcher.notes == [
        "GPU 0 (emulated) was lost (CUDA error 719); other GPUs took its work"
    ]


def test_a_certificate_tells_of_a_lost_gpu(machine, plug_in):
    job = with_options(lorenz_grid(20, 10), method="lohner")
    plug_in(Gpu(machine, launches_left=1))
    with pytest.warns(RuntimeWarning, match="was lost"):
        certificate = flowcert.run(job, backend="cuda")
    assert certificate.to_json() == flowcert.run(job, backend="cpu").to_json()


def test_cancelling_stops_the_launches(machine, opened):
    gpu = Gpu(machine, cycles_per_operation=ONE_STEP_A_LAUNCH)
    launcher, long = opened(gpu), Work(64, "5")
    seen = []

    def cancel(_):
        if gpu.launches:
            seen.append(len(gpu.launches))
            raise Cancelled

    with pytest.raises(Cancelled):
        long.check(launcher, cancel)
    Work(70).check(launcher)
    assert len(gpu.launches) < seen[0] + long.expected[0][:, 3].min() / 2


def test_closing_returns_the_memory(machine, opened):
    gpu = Gpu(machine)
    Work(100).check(launcher := opened(gpu))
    assert gpu.allocations
    launcher.close()
    assert not gpu.allocations


def test_a_display_is_spared_very_long_steps(machine, opened):
    gpu = Gpu(machine, watchdog=True)
    launcher = opened(gpu)
    Work(1, "0.01", degree=28).check(launcher)
    assert gpu.launches == []
    assert "watchdog" in launcher.notes[0]
    Work(1).check(launcher)
    assert gpu.launches


def test_auto_opens_the_gpu_for_the_first_large_call(machine, opened):
    gpu = Gpu(machine)
    launcher = opened(gpu, backend="auto")
    Work(FEWEST_ROWS - 1, "0.001").check(launcher)
    assert (launcher.name, gpu.launches) == ("cpu", [])
    Work(FEWEST_ROWS, "0.001").check(launcher)
    assert launcher.name == "cuda"
    assert gpu.launches


def test_several_spans_open_the_gpu_at_once(machine, opened, monkeypatch):
    together = threading.Barrier(3)

    def survey_together(poll):
        together.wait(60)
        return survey.survey(poll)

    monkeypatch.setattr("flowcert_gpu.cuda.launcher.survey", survey_together)
    monkeypatch.setattr("flowcert_gpu.cuda.launcher.FEWEST_ROWS", 1)
    gpu = Gpu(machine)
    launcher = opened(gpu, backend="auto")
    with ThreadPoolExecutor(3) as spans:
        list(spans.map(lambda work: work.check(launcher), [Work(n) for n in (33, 40, 70)]))
    assert 0 < len({stream for *_, stream in gpu.launches}) <= 2
    launcher.close()
    assert not gpu.allocations


def test_a_long_compilation_can_be_cancelled(machine, opened, monkeypatch):
    started = []

    def load(_):
        while not started:
            time.sleep(0.01)

    def cancel(_):
        started.append(True)
        raise Cancelled

    monkeypatch.setattr(device.Device, "load", load)
    with pytest.raises(Cancelled):
        Work(FEWEST_ROWS, "0.001").check(opened(Gpu(machine), backend="auto"), cancel)


@pytest.mark.parametrize("trouble", [{}, {"launches_left": 1}, {"memory": 2**18}])
def test_cells_of_scattered_blocks(machine, opened, trouble):
    work, random = Work(50, degree=3), np.random.default_rng(1)
    blocks, models = work.boxes, work.expected[1]
    owner = random.choice([3, 4, 17, 48, 49], 1003)
    lo, hi = blocks[owner, 0:-1:2], blocks[owner, 1:-1:2]
    ends = np.sort(np.clip(lo + (hi - lo) * random.random((2, *lo.shape)), lo, hi), axis=0)
    cells = Boxes(*ends, np.zeros(len(owner), np.int8)).rows()
    cells[:, -1] = owner
    gpu = Gpu(machine, **trouble)
    with closing(CpuLauncher(1)) as cpu:
        expected = cpu.bound_cells(work.plan, blocks, models, cells)
    assert np.isfinite(expected).all()
    compare("a cell", opened(gpu).bound_cells(work.plan, blocks, models, cells), expected)
    assert gpu.launches


def test_doctor_tests_each_gpu_once(machine, plug_in, capsys, monkeypatch):
    monkeypatch.setattr("flowcert._cli._prepare_process", lambda: None)
    good = Gpu(machine)
    plug_in(good, Gpu(machine, launches_left=20), self_test=True)
    assert main(["doctor", "--require-gpu"]) == 0
    shown = capsys.readouterr().out
    assert "self-test passed" in shown
    assert "not used: its self-test could not be run: CUDA error 719" in shown
    assert "cuda, on 1 of 2 GPUs" in shown
    assert not good.allocations
    launches = len(good.launches)
    open_launcher("cuda").close()
    assert len(good.launches) == launches > 0
