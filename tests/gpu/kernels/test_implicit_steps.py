"""Implicit steps hold closed forms and Arb's orbits (Lemmas 27 to 30)."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx, fmpq, fmpq_poly, fmpz_poly

import galerkin_tables
import twist
from checking import MULTIPLIER
from flowcert_gpu import _native
from flowcert_gpu.method import FINEST, grades
from kernel_runs import Kernel, ignore
from random_jobs import random_flow
from stiff_systems import SYSTEMS, System, follower, linear, parabola, rod
from truth import assert_holds, true_orbit

RATES = (1, 30, 1000, 10**9)
# Degree 0 stands for a box that is carried as an error, so that the flow's Jacobian moves it all.
# With the coarse ones, truncation outweighs every other error.
METHODS = [(0, {}), (0, {"tolerance": 0.03}), (1, {}), (1, {"tolerance": 1e-3}), (3, {})]


def carry(kernel, degree=1, boxes=None, **settings):
    """By implicit steps, stiff or not."""
    boxes = kernel.boxes if boxes is None else boxes
    variables = tuple(range(boxes.lo.shape[1])) if degree else ()
    with kernel.integrator(**settings) as integrator:
        grade = int(grades(kernel.boxes.lo, kernel.boxes.hi).max())
        method = integrator.method(variables, grade, max(degree, 1), 1 if degree else FINEST)
        return integrator.carry(method.implicit(), boxes, ignore)


def assert_contains(lo, hi, orbits, context=None):
    for orbit in orbits:
        for i, value in enumerate(orbit):
            assert lo[i] <= value.upper() and value.lower() <= hi[i], (i, lo[i], value, context)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("system", SYSTEMS)
def test_the_end(system, rate):
    system = system(rate)
    for time in (2.0**-34, 2.0**-9, 0.25, 3):
        for width in (0, 2.0**-20, 2.0**-8):
            kernel, orbits = Kernel(system.job(time, width)), system.orbits(time, width)
            for degree, options in METHODS:
                found = carry(kernel, degree, **options).enclosures
                context = time, width, degree, options
                assert not found.failed[0] or degree == 0 or options, context
                if not found.failed[0]:
                    assert_contains(found.lo[0, 1:], found.hi[0, 1:], orbits, context)


@pytest.mark.parametrize("rate", RATES[1:])
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_narrow_box_is_hardly_wider_than_its_true_image(system, rate):
    system, width = system(rate), 2.0**-16
    found = carry(Kernel(system.job(3, width)), 2).enclosures
    true = np.ptp(np.array(system.orbits(3, width), float), axis=0)
    assert ((found.hi - found.lo)[0, 1:] < 1.01 * true + max(rate * 1e-13, 1e-9)).all()


@pytest.mark.parametrize("rate", RATES[1:])
@pytest.mark.parametrize("system", SYSTEMS)
def test_the_path(system, rate):
    system, width, slices = system(rate), 2.0**-12, 6
    names, times = list(system.source["equations"]), [2.0**-31, 2.0**-11, 0.0625, 1.25]
    job = system.job(3, width, times=times, slices=slices, ranges={"r": f"{names[-1]}^2*cos(5*t)"})
    kernel = Kernel(job)
    samples = [*times, *2.0 ** np.arange(-36, 0), *np.linspace(0, 3, 49)]
    orbits = {time: system.orbits(time, width) for time in samples}
    for degree, options in METHODS[1:]:
        if (found := carry(kernel, degree, **options).enclosures).failed[0]:
            assert options
            continue

        def entry(group, number, found=found):
            return np.array([kernel.bounds(found, f"{group}.{x}.{number}")[0] for x in names]).T

        for number, time in enumerate(times):
            assert_contains(*entry("at", number), orbits[time], time)
        for time in samples:
            assert_contains(*entry("tube", min(int(time * 2), slices - 1)), orbits[time], time)
            values = [[orbit[-1] ** 2 * arb(5 * time).cos()] for orbit in orbits[time]]
            assert_contains(*np.transpose(kernel.bounds(found, "range.r")), values, time)


@pytest.mark.parametrize(
    "job", [twist.twist(5, [5, 0, 0.3, 2.5], 3), twist.twist(-2, [-2, 0.5], 57, start=1)]
)
@pytest.mark.parametrize(("degree", "options"), METHODS[2:])
def test_entries_of_a_system_that_is_not_stiff(job, degree, options):
    sides = [(1, 1), (1.125, 1.125 + 2**-20), (1.05, 1.0501)]
    kernel = Kernel(job | {"boxes": [{"x": list(side)} for side in sides]})
    found = carry(kernel, degree, **options).enclosures
    assert not found.failed.any()
    for row, side in enumerate(sides):
        for key, truth in twist.reached(job, *side).items():
            places = [i for i, column in enumerate(kernel.columns) if column[:2] == key]
            twist.assert_contains((found.lo[row, places], found.hi[row, places]), truth, key)


@pytest.mark.parametrize("seed", range(10 * MULTIPLIER))
def test_random_systems_hold_the_orbit_of_arb(seed):
    job = random_flow(seed)
    boxes = [job.point, *job.boxes_at_point(2.0**-30), *job.boxes_at_point(2.0**-9)]
    kernel, truth = Kernel(job.on(boxes)), true_orbit(job.source, job.point)
    for degree, options in METHODS:
        found = carry(kernel, degree, **options).enclosures
        assert options or not found.failed[: 1 + len(boxes) // 2].any()
        for row in np.flatnonzero(~found.failed):
            context = degree, options, job.on([boxes[row]])
            assert_holds(truth, kernel.columns, found.lo[row], found.hi[row], context)


STIFF_FOR_ARB = {
    "robertson": (
        {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
        {"a": 1, "b": 0, "c": 0},
        "0.02",
    ),
    "van der pol": ({"x": "y", "y": "200*((1 - x^2)*y - x)"}, {"x": 2, "y": 0}, "0.2"),
    "turning": (
        {f"{x}": f"-300*{f}(t)*(cos(t)*x + sin(t)*y)" for x, f in (("x", "cos"), ("y", "sin"))},
        {"x": 1, "y": 1},
        "0.25",
    ),
}


@pytest.mark.parametrize("name", STIFF_FOR_ARB)
def test_stiff_systems_hold_the_orbit_of_arb(name):
    equations, point, time = STIFF_FOR_ARB[name]
    job = {"system": {"equations": equations}, "until": {"time": time}}
    boxes = [point, {name: [x, x + 2.0**-24] for name, x in point.items()}]
    kernel, truth = Kernel(job | {"boxes": boxes}), true_orbit(job, point)
    for degree, options in METHODS:
        found = carry(kernel, degree, **options).enclosures
        assert options or not found.failed.any()
        for row in np.flatnonzero(~found.failed):
            assert_holds(truth, kernel.columns, found.lo[row], found.hi[row], (degree, options))


def growing(points):
    """In the axes, only the comparison system follows its Jacobian."""
    equations = {f"x{i}": f"x{i}^2" for i in range(points)}
    start = tuple(i / points / 4 for i in range(points))
    return System({"equations": equations}, start, lambda t, *xs: [x / (1 - x * t) for x in xs])


def ring_of_oscillators(points):
    """Its signs matter, so it needs its modes however large it is."""
    rows = [[0] * points for _ in range(points)]
    for i, row in enumerate(rows):
        row[i - 1], row[i], row[(i + 1) % points] = -3, -1000 * (i % 2), 3
    return linear(rows, tuple(i % 3 / 2 for i in range(points)))


@pytest.mark.parametrize(
    "system", [rod(1, 36), rod(40, 36), rod(10**6, 18), ring_of_oscillators(18), growing(36)]
)
@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-3}])
def test_large_systems(system, options):
    n = len(system.start)
    for time, width in ((2.0**-22, 2.0**-10), (2.0**-4, 2.0**-10), (2, 2.0**-10), (2, 0)):
        kernel = Kernel(system.job(time, width, slices=1))
        found = carry(kernel, 0, **options).enclosures
        with ctx.workprec(200):
            ends = [[arb(x + s * width) for x in system.start] for s in (0, 1)]
            orbits = [system.solution(arb(time), *first) for first in ends]
        assert_contains(found.lo[0, 1:], found.hi[0, 1:], orbits, time)
        assert_contains(found.lo[0, 1 + n :], found.hi[0, 1 + n :], orbits + ends, time)
        assert options or (found.hi - found.lo)[0, 1 : 1 + n].max() < 30 * width + 1e-7


@pytest.mark.parametrize(
    ("equation", "latest"),
    [
        ("x^2", 1),
        ("-1/x", 0.5),
        ("-1 + 0*sqrt(x)", 1),
        ("-1 + log(x) - log(x)", 1),
        ("1/(1 - t)", 1),
    ],
)
@pytest.mark.parametrize("options", [{}, {"tolerance": 0.1}])
def test_no_step_passes_the_end_of_a_solution(equation, latest, options):
    job = {"system": {"equations": {"x": equation}}, "boxes": [{"x": 1}], "until": {"time": 2}}
    found = carry(Kernel(job), 0, **options).enclosures
    assert found.failed[0] and latest / 2 < found.time[0] <= latest


def bits(nodes, rows=slice(None)):
    return [array[rows].tobytes() for array in (nodes.reports, nodes.models)]


def varied(system, time, count, steps):
    """Boxes whose lanes take different steps, modes and tubes, and some of which fail."""
    rng, names = np.random.default_rng(0), system.source["equations"]
    widths = rng.choice([0, 2.0**-30, 2.0**-8, 2.0**-4, 4], count)
    firsts = np.array(system.start) * rng.uniform(-1, 1.5, (count, 1))
    boxes = [
        {name: [x, x + width] for name, x in zip(names, first.tolist(), strict=True)}
        for first, width in zip(firsts, widths.tolist(), strict=True)
    ]
    return Kernel(
        system.job(time, slices=2)
        | {"boxes": boxes, "options": {"max_steps": steps, "tolerance": 1e-6}}
    )


def reacting_rod():
    system = rod(30, 32)
    equations = {x: f"{rate} - 9*{x}*x0^2" for x, rate in system.source["equations"].items()}
    return system._replace(source={"equations": equations})


@pytest.mark.parametrize(
    ("system", "time", "degree", "count", "steps"),
    [(parabola(10**5), 0.5, 2, 11, 50), (reacting_rod(), 0.015, 0, 4, 8)],
)
def test_the_same_bits_on_each_target_and_in_any_company(system, time, degree, count, steps):
    kernel = varied(system, time, count, steps)
    expected = carry(kernel, degree)
    assert len(set(expected.estimates.steps.tolist())) > 1 and not expected.enclosures.failed.all()
    for target in _native.targets()[1:]:
        assert bits(carry(kernel, degree, target=target)) == bits(expected)
    for row in range(count):
        rows = np.array([row])
        assert bits(carry(kernel, degree, kernel.boxes[rows])) == bits(expected, rows)


def test_the_budget_of_steps_holds():
    kernel = Kernel(follower(10**6).job(1000))
    with kernel.integrator() as integrator:
        method = replace(integrator.method((), 0).implicit(), max_steps=20)
        nodes = integrator.carry(method, kernel.boxes, ignore)
    assert nodes.enclosures.failed[0] and nodes.estimates.steps[0] == 20


def test_the_tables():
    assert galerkin_tables.HEADER.read_text() == galerkin_tables.text()
    for k in range(galerkin_tables.TERMS):
        weights = (Fraction(galerkin_tables.chebyshev_weight(j, k)) for j in range(k + 1))
        terms = (
            fmpq_poly(fmpz_poly.chebyshev_t(j)) * fmpq(*w.as_integer_ratio())
            for j, w in enumerate(weights)
        )
        assert sum(terms) == fmpq_poly([0] * k + [1])
