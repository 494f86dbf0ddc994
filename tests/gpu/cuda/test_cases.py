"""The GPU gives the CPU's bits: on the emulator with `-m ptx`, on a device with `-m gpu`."""

import json

import pytest

import flowcert
from comparing import CASES, FIELDS, lorenz_grid, run_compared, with_options
from stiff_systems import parabola, rod

TOO_LONG_TO_EMULATE = ("wide/laub-loomis",)
AS_TAYLOR_MODELS = (
    "flow/slanted-box",
    "flow/parameter-input",
    "sections/starts-across-section",
    "derivatives/over-a-box",
    "derivatives/return-map",
    "tubes/always-part",
    "tubes/obstacle",
    "wide/bent-box",
)


@pytest.mark.parametrize("name", CASES)
def test_case(any_gpu, name):
    if any_gpu == "emulated" and name in TOO_LONG_TO_EMULATE:
        pytest.skip("too long to emulate")
    run_compared(CASES[name])


@pytest.mark.parametrize("name", AS_TAYLOR_MODELS)
def test_case_as_taylor_models(any_gpu, name):
    run_compared(with_options(CASES[name], method="taylor-model"))


@pytest.mark.parametrize("method", ["lohner", "taylor-model"])
@pytest.mark.parametrize("name", FIELDS)
def test_field(any_gpu, name, method):
    run_compared(with_options(FIELDS[name], method=method, refine=0))


def test_every_function_in_a_taylor_model(any_gpu):
    rate = "sqrt(x) + exp(-x) + log(x) + sin(x)*cos(t) + tan(x/4) + atan(x) + tanh(x) + x^-1.5"
    job = {"system": {"equations": {"x": rate}}, "boxes": [{"x": ["1", "1.01"]}]}
    run_compared(with_options({**job, "until": {"time": "0.1"}}, method="taylor-model"))


def test_implicit_steps(any_gpu):
    job = parabola(10**6).job(0.25, 2.0**-8, slices=2)
    run_compared(with_options(job, tolerance=1e-6))


def test_implicit_steps_in_the_axes(any_gpu):
    run_compared(with_options(rod(10**4, 32).job(0.1), tolerance=1e-2))


def test_boxes_that_do_not_fill_the_last_warp(any_gpu):
    assert run_compared(with_options(lorenz_grid(7, 43), method="lohner"))["boxes"] == 301


@pytest.mark.parametrize("derivatives", [0, 1])
def test_a_grid_that_shares_models(any_gpu, derivatives):
    # Without a slack to show, the CPU would settle the cells.
    job = lorenz_grid(61, 47, claims=["x < y"], derivatives=derivatives)
    rows = run_compared(with_options(job, slack="0.05"))
    assert rows["models"] > 0
    assert rows["cells"] >= 61 * 47


@pytest.mark.parametrize("job", [CASES["tubes/refine-flow"], lorenz_grid(31, 17, claims=["x < y"])])
def test_the_certificate_differs_only_in_its_back_end(any_gpu, job):
    gpu, cpu = (json.loads(flowcert.run(job, backend=b).to_json()) for b in ("cuda", "cpu"))
    assert (gpu["engine"].pop("backend"), cpu["engine"].pop("backend")) == ("cuda", "cpu")
    assert gpu == cpu
