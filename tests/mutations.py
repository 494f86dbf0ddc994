"""Breaks the kernels, the Arb checker or the proof tools in one way at a time. Tests must notice.

    python tests/mutations.py [NAME ...]

It works on a temporary copy of the tree, and builds only the portable target. The exit status is 0
if the tests pass on the copy as it is, and fail under every mutation.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
KERNELS = Path("gpu/flowcert_gpu/kernels")
PACKAGES = ("clients", "core", "cpu_check", "engine", "gpu", "proofs", "service")
# The quickest first, since a run stops at its first failure.
TESTS = [
    f"tests/gpu/kernels/test_{name}.py"
    for name in (
        *("entries", "compound_conditions", "cells", "model_errors", "remainders"),
        *("implicit_steps", "special_functions", "switches", "disturbances", "jumps"),
        *("operations", "paths", "random_systems"),
    )
]
FLAGS = ["-std=c++17", "-O1", "-fPIC", "-fvisibility=hidden", "-fno-strict-aliasing"]
FLAGS += ["-frounding-math", "-ffp-contract=off", "-fno-math-errno"]


class Mutation(NamedTuple):
    file: str
    old: str  # It must occur exactly once, however it is spaced.
    new: str
    tests: str = ""  # For Python, in its package's folder of tests. The kernels share TESTS.
    package: str = "proofs/flowcert_proofs"

    @property
    def path(self):
        return (Path(self.package) if self.tests else KERNELS) / self.file

    @property
    def suite(self):
        return [f"tests/{Path(self.package).parent}/{self.tests}"] if self.tests else TESTS

    def applied_to(self, source):
        pattern = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", self.old)))
        changed, count = re.subn(pattern, lambda _: self.new, source)
        if count != 1:
            raise ValueError(f"{self.file} has {self.old!r} {count} times, and not once")
        return changed


def in_arb(file, old, new):
    return Mutation(
        f"switching/{file}", old, new, "test_rough_fields.py", "cpu_check/flowcert_check"
    )


def in_arb_jumps(file, old, new):
    return Mutation(f"hybrid/{file}", old, new, "test_jumps_in_arb.py", "cpu_check/flowcert_check")


MUTATIONS = {
    "arb-unarmed": in_arb_jumps("guards.py", "b if armed and side > 0", "b if side > 0"),
    "arb-bend": in_arb_jumps("guards.py", "if bend < 0:", "if True:"),
    "arb-touch": in_arb_jumps("guards.py", "Interval(a, b), False, last", "None, False, last"),
    "arb-tie": in_arb_jumps("landing.py", "self.due.add(k)", "pass"),
    "arb-one-surface": in_arb_jumps("landing.py", "and self._cuts_across(guard.level)", ""),
    "arb-every-orbit": in_arb_jumps("orbit.py", "and not self._courses", ""),
    "arb-kink-rest": in_arb("stand_in.py", "Interval(ZERO, most)", "Interval(ZERO, most / 2)"),
    "arb-jump-share": in_arb(
        "stand_in.py", "self._input(Interval(ZERO, ONE))", "self._input(Interval(ONE, ONE))"
    ),
    "arb-region": in_arb("stepper.py", "if all(a.lo <= b.lo and", "if all(True or"),
    "arb-edge": in_arb("switches.py", "if self._stays_inside(r, region, values, premise)", ""),
    "arb-wall": in_arb("switches.py", "reached.greater(edge) + move", "reached.greater(edge)"),
    "arb-uniqueness": in_arb("switches.py", "not (rate and rate.sign())", "not rate"),
    "krawczyk-inclusion": Mutation(
        "_krawczyk.py", "zero.strictly_inside(box)", "zero.bounded", "test_periodic.py"
    ),
    "least-period": Mutation(
        "periodic/_proof.py", "if not primes:", "if True:", "test_periodic.py"
    ),
    "multiplier-error": Mutation(
        "periodic/_multipliers.py", "(abs(root) + error)", "abs(root)", "test_periodic.py"
    ),
    "lost-piece": Mutation(
        "theorems/_lyapunov/_pieces.py",
        "(middle, last),",
        "",
        "theorems/test_homoclinic_theorems.py::test_pieces_cover_each_tube_once",
    ),
    "round-to-nearest": Mutation("module.cpp", "fesetround(rounding)", "fesetround(FE_TONEAREST)"),
    "ball-rounding": Mutation("ball.h", "fnma(a.mid, b.mid, mid)", "Real(0.0)"),
    "exp-tail": Mutation("elementary.h", "{0.0, exp_tail}", "{0.0, 0.0}"),
    "log-and-atan-tail": Mutation("elementary.h", "{0.0, odd_tail}", "{0.0, 0.0}"),
    "sin-tail": Mutation("elementary.h", "{0.0, sin_tail}", "{0.0, 0.0}"),
    "cos-tail": Mutation("elementary.h", "{0.0, cos_tail}", "{0.0, 0.0}"),
    "centre-remainder": Mutation(
        "image.h", "small.add_product(w.centre_remainder[i], w.powers[p + 1]);", ""
    ),
    "hull-remainder": Mutation(
        "image.h", "plain.add_product(w.hull_remainder[i], w.powers[q + 1]);", ""
    ),
    "variational-remainder": Mutation("image.h", "widen(entry, matrix_error(w, i, c))", "entry"),
    "variational-remainder-of-models": Mutation(
        "derivatives.h", "sum.add(Ball{0.0, remainder});", ""
    ),
    "second-variation-remainder": Mutation(
        "derivatives.h", "rad = fma(forcing_remainder, magnitude(w.powers[q + 1]), rad);", ""
    ),
    "carried-error": Mutation(
        "record.h", "gradient_error(w, column, spill)", "gradient_error(w, column)"
    ),
    "model-cut-off": Mutation("model.h", "fma(b0.rad, a_tails[0], cut_off)", "b0.rad * a_tails[0]"),
    "model-lagrange-term": Mutation(
        "model_series.h", "to_ball(on_range[degree + 1])", "exactly(0.0)"
    ),
    "cell-curvature": Mutation("cells.h", "rounding, curved)", "rounding, Real(0.0))"),
    "crossing-curving": Mutation(
        "crossing.h", "to_ball(w.kept[count + o]).rad * magnitude(level) +", ""
    ),
    "path-bulge": Mutation("path.h", "length * length * 0.125", "0.0"),
    "history-lost-term": Mutation("history.h", "w.recent[j], lost)", "0.0, lost)"),
    "history-aged-in-frame": Mutation("history.h", "+ w.aged.along[i], error", ", error"),
    "history-aged-on-axes": Mutation("history.h", "recent[i] + w.aged.axes[i]", "recent[i]"),
    "history-oldest": Mutation("history.h", "along[c] = along[c] + magnitude(sum.mids);", ""),
    "lower-cut-of-multiples": Mutation(
        "model.h", "fma(abs(factor.mid), beyond(a), constant_.rad)", "constant_.rad"
    ),
    "lower-cut-of-products": Mutation(
        "model.h", "fma(abs(a0.mid), beyond(b), abs(b0.mid) * beyond(a))", "0.0"
    ),
    "function-unit": Mutation("model_series.h", "times_positive(a, unit)", "a"),
    "erf-tail": Mutation("special.h", "{-1.0, reciprocal(point(1.0) - ratio).hi}", "{-1.0, 1.0}"),
    "inverse-function-terms": Mutation("model_series.h", "2 * k - 4 + halves", "2 * k - 2"),
    "drift": Mutation("image.h", "move.error = move.error + added;", ""),
    "drift-coupling": Mutation("forcing.h", "w.forced_growth[i] * elapsed, 0.5", "Real(0.0), 0.5"),
    "drift-decay": Mutation("forcing.h", "w.forcing[i] * damped", "w.forcing[i] * damped * damped"),
    "drift-in-tube": Mutation("step.h", "widen(swept, forced_error(w, i, h))", "swept"),
    "kink-rest": Mutation("reference.h", "{0.0, max(most, 0.0)}", "{0.0, 0.0}"),
    "sliding-rest": Mutation("reference.h", "fma(values[kWeight], level, rate)", "zero"),
    "root-domain": Mutation("reference.h", "(level.neg_lo <= 0.0) & ~rests", "~rests"),
    "level-rate": Mutation("levels.h", "{kLargest, max(up.hi, 0.0)}", "{kLargest, up.hi}"),
    "bend": Mutation("image.h", "added = fma(bend.rad, elapsed, added);", ""),
    "bend-centre": Mutation(
        "image.h", "move.drift.add_product(exactly(bend.mid), w.powers[1]);", ""
    ),
    "merged-edge": Mutation("merging.h", "longer * (abs(ratio) + 1.0)", "longer"),
    "unarmed-guard": Mutation("guards.h", "active & is_armed(w, k) & beyond", "active & beyond"),
    "competing-guards": Mutation("hybrid.h", "complete & (candidates == 1.0)", "complete"),
    "falling-level": Mutation("guards.h", "falling & is_negative(motion[kCurving])", "falling"),
    "due-guard": Mutation("guards.h", "(due | ~never_rises)", "~never_rises"),
    "landing-error": Mutation(
        "landing.h", "assign(where, to.state.axes[i], w.seen_errors[i]);", ""
    ),
    "joined-landings": Mutation(
        "waiting.h", "bound(w.basis, apart) + turned", "to_interval(apart.ball()) + turned"
    ),
    "entry-at-own-time": Mutation(
        "hybrid_entries.h", "sum.add(Ball{0.0, slope.rad * behind.hi});", ""
    ),
    "envelope-bulge": Mutation("envelope.h", "max(last_gap, gap) + bulge", "max(last_gap, gap)"),
    "envelope-shift": Mutation("envelope.h", "(old_mid - new_mid) + distance", "old_mid - new_mid"),
    "envelope-gap": Mutation("envelope.h", "(new_mid - old_mid) + distance", "new_mid - old_mid"),
    "envelope-reached": Mutation(
        "envelope.h", "reached & (new_mid > old_mid)", "new_mid > old_mid"
    ),
    "slice-bulge": Mutation("entries.h", "sample, 1.0, bulge.hi", "sample, 1.0, 0.0"),
    "slice-lower-bulge": Mutation("entries.h", "sample, -1.0, bulge.neg_lo", "sample, -1.0, 0.0"),
    "slice-earlier-pieces": Mutation("entries.h", "join(w.slice_ranges[o], range)", "range"),
    "entry-state-error": Mutation(
        "entries.h", "model.rad() + w.image.state.axes[i]", "model.rad()"
    ),
    "entry-before-crossing": Mutation("entries.h", "- w.closing_rates[o] * left", ""),
    "entry-in-last-step": Mutation(
        "entries.h", "closing & begun", "closing & (mark.hi < end.clock.lo())"
    ),
    "condition-strictness": Mutation("conditions.h", "strict ? 0x1p-1000 : 0.0", "0.0"),
    "condition-undefined": Mutation(
        "conditions.h", "bounds, plus_minus(kLargest))", "bounds, point(kLargest))"
    ),
    "condition-other-links": Mutation(
        "conditions.h",
        "to_interval(link.ball()), distance(w, link, model)",
        "to_interval(link.ball()), 0.0",
    ),
    "condition-bulge": Mutation("conditions.h", "+ w.kept[count + o].hi", ""),
    "condition-left-sample": Mutation("conditions.h", "max(before, after)", "after"),
    "condition-shift": Mutation("conditions.h", "+ distance(w, envelope, sample)", ""),
    "condition-reached": Mutation("conditions.h", "where & reached &", "where &"),
    "narrowing-to-an-end": Mutation(
        "extremes.h", "double(term->power), rest_slope", "1.0, rest_slope"
    ),
    "narrowing-too-far": Mutation("extremes.h", "* 0x1p-10", "* 0x1p-13"),
    "cell-rounding": Mutation(
        "cells.h", "fma(flat + linear + 0x1p-900, rounding, curved)", "curved"
    ),
    "jacobian-scales": Mutation("variational.h", "fma(row[j], w.scales[j], sum)", "row[j] + sum"),
    "second-forcing-of-models": Mutation(
        "derivatives.h",
        "rad = fma(forcing_remainder,",
        "if (!w.uses_models()) rad = fma(forcing_remainder,",
    ),
    "second-remainder-of-models": Mutation(
        "derivatives.h",
        "Ball{0.0, remainder}",
        "Ball{0.0, number < w.plan.inputs ? remainder : Real(0.0)}",
    ),
    "tangent-error-of-models": Mutation(
        "derivatives.h", "tangent.rad() + column.axes[i]", "tangent.rad()"
    ),
    "implicit-jump": Mutation(
        "defect.h", "add_in_modes(w, modes, m.starts + kTruncation * n);", ""
    ),
    "implicit-defect": Mutation(
        "defect.h", "add_residual(w, modes, m.forced + kTruncation * n);", ""
    ),
    "implicit-lagrange": Mutation(
        "defect.h",
        "add_spread(w, modes, m.forced + kTruncation * n);",
        "fill(m.flux_spread, w.plan.field.count, 0.0);",
    ),
    "implicit-model-remainder": Mutation("defect.h", "+ flux_term(w, a, k).rad()", ""),
    "implicit-column-rest": Mutation("defect.h", "bound_column_rest(w);", ""),
    "implicit-column-start": Mutation("defect.h", "add_in_modes(w, modes, start);", ""),
    "implicit-slope-change": Mutation(
        "defect.h", "plus_minus(sum.size()), changed)", "plus_minus(sum.size()), 0.0)"
    ),
    "implicit-tube": Mutation(
        "defect.h", "widen(to_interval(s(i, 0)), m.radii[i])", "to_interval(s(i, 0))"
    ),
    "comparison-doubling": Mutation(
        "comparison.h",
        "add_image(n, m.vector, 2.0, m.growth, m.forced + c * n);",
        "add_image(n, m.vector, 1.0, m.growth, m.forced + c * n);",
    ),
    "comparison-forcing": Mutation(
        "sparse_comparison.h", "iterate[i], forcing[i]);", "iterate[i], 0.0);"
    ),
    "comparison-coupling": Mutation(
        "sparse_comparison.h", "rate[j] = fma(m.majorant[i * n + j], iterate[i], rate[j]);", ""
    ),
    "curve-reach": Mutation("implicit.h", "+ peak(kTruncation) + peak(kLoss);", ";"),
    "curve-bulge": Mutation("path.h", "widen(bulge, distance * 2.0)", "plus_minus(distance * 2.0)"),
    "sharpening-error": Mutation("step.h", "s(i, 0).rad() + w.now.state.axes[i]", "s(i, 0).rad()"),
    "sharpening-spread": Mutation("step.h", "models(slot, k).spread(w.basis)", "0.0"),
}


class Copy:
    """The tree in a temporary folder, with a build of its own."""

    def __init__(self, folder):
        import nanobind

        self.folder, self.kernels = folder, folder / KERNELS
        skipped = shutil.ignore_patterns("__pycache__", "*.so")
        for name in (*PACKAGES, "tests"):
            shutil.copytree(ROOT / name, folder / name, ignore=skipped)
        shutil.copy(ROOT / "pyproject.toml", folder)
        library = Path(nanobind.include_dir()).parent
        headers = sysconfig.get_path("include"), library / "include"
        self._includes = [f"-I{path}" for path in (*headers, library / "ext/robin_map/include")]
        self._compile(library / "src/nb_combined.cpp", "nanobind.o", *self._includes)
        self._module_source = None
        self._sound_build = True

    def _compile(self, source, target, *flags):
        self._run_compiler("-c", source, "-o", target, *flags)

    def _run_compiler(self, *arguments):
        command = [os.environ.get("CXX", "c++"), *FLAGS, *map(str, arguments)]
        subprocess.run(command, cwd=self.folder, check=True)

    def build(self):
        module = self.kernels / "module.cpp"
        if self._module_source != (source := module.read_text()):
            self._compile(module, "module.o", *self._includes)
            self._module_source = source
        names = "-DFC_NAME=portable", "-DFC_TARGET=portable_target"
        self._compile(self.kernels / "cpu_target.cpp", "portable.o", *names)
        native = self.kernels.with_name(f"_native{sysconfig.get_config_var('EXT_SUFFIX')}")
        lookup = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        self._run_compiler("-shared", *lookup, "nanobind.o", "module.o", "portable.o", "-o", native)

    def first_failure(self, tests):
        """The test that fails first, or None."""
        path = os.pathsep.join(str(self.folder / name) for name in PACKAGES)
        done = subprocess.run(
            [sys.executable, "-m", "pytest", "-x", "-q", "--tb=line", "--color=no", *tests],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": path, "FLOWCERT_CPU_TARGET": "portable"},
            capture_output=True,
            text=True,
        )
        if done.returncode == 0:
            return None
        if not (failed := re.search(r"^FAILED (.*?)(?: - .*)?$", done.stdout, re.MULTILINE)):
            raise SystemExit(f"the tests did not run:\n{done.stdout}{done.stderr}")
        return failed[1]

    def first_failure_under(self, mutation):
        path = self.folder / mutation.path
        source = path.read_text()
        path.write_text(mutation.applied_to(source))
        if not (mutation.tests and self._sound_build):
            self.build()
        self._sound_build = bool(mutation.tests)
        failure = self.first_failure(mutation.suite)
        path.write_text(source)
        return failure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MUTATIONS))
    names = parser.parse_args().names or list(MUTATIONS)
    for name in names:
        if name not in MUTATIONS:
            parser.error(f"there is no mutation {name!r}")
        MUTATIONS[name].applied_to((ROOT / MUTATIONS[name].path).read_text())

    with tempfile.TemporaryDirectory() as folder:
        copy = Copy(Path(folder))
        copy.build()
        suites = dict.fromkeys(test for name in names for test in MUTATIONS[name].suite)
        if failure := copy.first_failure(suites):
            raise SystemExit(f"{failure} fails without any mutation")
        missed = 0
        for name in names:
            failure = copy.first_failure_under(MUTATIONS[name])
            print(f"{name}: {f'caught by {failure}' if failure else 'MISSED'}", flush=True)
            missed += not failure
    print(f"{len(names) - missed} of {len(names)} mutations were caught")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
