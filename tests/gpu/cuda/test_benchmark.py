"""benchmarks/cuda_speed.py, which no other test would run before someone has a GPU."""

import json
import runpy
from pathlib import Path

import pytest

from comparing import lorenz_grid, with_options

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"


@pytest.fixture
def benchmark_output(monkeypatch, tmp_path, capsys):
    def run():
        path = tmp_path / "job.json"
        path.write_text(json.dumps(with_options(lorenz_grid(3, 2), method="lohner", refine=0)))
        monkeypatch.syspath_prepend(BENCHMARKS)
        monkeypatch.setattr("sys.argv", ["cuda_speed.py", str(path)])
        runpy.run_path(str(BENCHMARKS / "cuda_speed.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_it_compares_the_back_ends(any_gpu, benchmark_output):
    assert " 6 boxes " in (output := benchmark_output())
    assert output.endswith("same bits\n")


def test_it_is_skipped_with_a_reason(plug_in, benchmark_output):
    plug_in(driver=None)
    assert benchmark_output().startswith("skipped: no NVIDIA driver")
