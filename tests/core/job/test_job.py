import hashlib
import json
import pickle
import re
import subprocess
import sys
from dataclasses import asdict
from fractions import Fraction as F
from math import cos, pi, sin
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from core_support import evaluate, job, load
from flowcert_core.errors import InvalidJob
from flowcert_core.job.job import Options, load_job
from flowcert_core.job.shape import job_schema

SCHEMA = Draft202012Validator(job_schema())
REFUSALS = json.loads((Path(__file__).parent / "cases/refusals.json").read_text("utf-8"))

EVERYTHING = {
    "system": {
        "equations": {"y": "-k*θ + force", "θ": "y"},
        "parameters": {"k": "2*w", "w": "pi/3", "a": 1},
        "define": {"force": "a*wave", "wave": "cos(w*t)", "spare": "y^7"},
    },
    "grid": {"u": {"range": [0, "w"], "cells": 3}, "a": ["0.10", 0.25]},
    "initial": {"θ": "sin(u)", "y": "θ + force"},
    "start": 3,
    "until": {
        "section": "θ",
        "direction": "up",
        "crossing": 2,
        "max_time": -9,
        "from_section": False,
    },
    "outputs": {"z": "2*drop", "drop": "start(y) - y"},
    "derivatives": 2,
    "claims": ["z < 1"],
    "always": ["-5 < y < 5"],
    "ranges": {"speed": "y", "angle": "θ"},
    "options": {"refine": 3, "tolerance": 1e-12, "keep": "unproved", "bits": 1024},
}


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(name):
    case = REFUSALS[name]
    text = case["job"] if isinstance(case["job"], str) else json.dumps(case["job"])
    with pytest.raises(InvalidJob, match=re.escape(case["refused"])) as caught:
        load_job(text)
    assert len(str(caught.value)) < 300


def test_names_are_resolved():
    loaded = load_job(EVERYTHING)
    problem = loaded.problem
    assert (problem.states, problem.inputs) == (("y", "θ"), ("u", "a"))
    assert (problem.time_sign, problem.derivatives) == (-1, 2)
    section = problem.section
    assert (section.direction, section.crossing, section.from_section) == ("up", 2, False)
    assert loaded.options == Options(refine=3, tolerance=1e-12, keep="unproved")

    def value(node):
        return pytest.approx(float(evaluate(problem.graph, node, [5, 7], [0.5, 0.25], t=1)))

    first_y = sin(0.5) + 0.25 * cos(pi)
    assert value(problem.field[0]) == -2 * pi / 3 * 7 + 0.25 * cos(pi / 3)
    assert value(problem.initial[0]) == first_y
    assert value(problem.outputs["z"]) == 2 * (first_y - 5)
    assert value(problem.claims[0].excess) == 2 * (first_y - 5) - 1


def test_an_input_replaces_a_parameter_also_inside_others():
    system = {"equations": {"x": "nu"}, "parameters": {"mu": "0.5", "nu": "1 - mu"}}
    problem = load(system=system, boxes=[{"x": 0, "mu": 0}]).problem
    assert evaluate(problem.graph, problem.field[0], inputs=[0, 0.25]) == 0.75


def test_json_numbers_are_decimals_and_python_floats_are_doubles():
    source = job(boxes=[{"x": 0.1}])
    assert load_job(json.dumps(source)).boxes.exact(0) == ((F(1, 10),) * 2,)
    assert load_job(source).boxes.exact(0) == ((F(0.1),) * 2,)
    assert load_job(json.dumps(load_job(source).canonical)).boxes.exact(0) == ((F(0.1),) * 2,)


@pytest.mark.parametrize(
    "source",
    [
        EVERYTHING,
        job(system="lorenz", boxes=[{"z": 1, "y": [0.1, "1/3"], "x": 0}, {"x": 1, "y": 2, "z": 3}]),
    ],
)
def test_the_canonical_form_survives_sorting_and_is_a_fixed_point(source):
    first = load_job(source)

    def no_number(text):
        pytest.fail(f"{text} is a JSON number")

    resaved = json.dumps(first.canonical, sort_keys=True, indent=3)
    json.loads(resaved, parse_int=no_number, parse_float=no_number)
    for second in (load_job(resaved), pickle.loads(pickle.dumps(first))):
        assert (second.canonical, second.sha256) == (first.canonical, first.sha256)
        assert second.problem.graph.nodes == first.problem.graph.nodes
        assert second.problem.columns == first.problem.columns
        assert second.options == first.options
        assert second.boxes.exact(1) == first.boxes.exact(1)
    SCHEMA.validate(source)
    SCHEMA.validate(first.canonical)


def test_the_stored_form_and_its_hash_do_not_change():
    stored = (
        '{"boxes":[{"x":"1"}],"order":{"inputs":["x"],"states":["x"]},'
        '"system":{"equations":{"x":"-x"}},"until":{"time":"1"}}'
    )
    expected = hashlib.sha256(stored.encode()).hexdigest()
    assert load().sha256 == expected
    assert (
        load(start="0.0", claims=[], options={"keep": "all"}, boxes=[{"x": [1, 1]}]).sha256
        == expected
    )


def test_a_refine_of_zero_is_kept_since_it_turns_subdivision_off():
    assert load(options={"refine": 0}).canonical["options"] == {"refine": "0"}


def test_the_order_of_axes_is_part_of_the_job():
    system = {"equations": {"x": "y", "y": "x"}}
    hashes = {load(system=system, grid=g).sha256 for g in ({"x": 1, "y": 2}, {"y": 2, "x": 1})}
    assert len(hashes) == 2


@pytest.mark.parametrize(
    ("start", "end", "sign"),
    [("pi", "2*pi/2", 0), ("pi", "pi + 1e-500", 1), ("1e308", "-1e308", -1)],
)
def test_the_sign_of_the_time_span(start, end, sign):
    assert load(start=start, until={"time": end}).problem.time_sign == sign


def system(**parts):
    return {"system": {"equations": {"x": "-x"}} | parts}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"until": None}, '"until" is missing'),
        ({"boxes": None}, "no boxes"),
        ({"start": 2, "until": {"time": "log(exp(2))"}}, "before or after"),
        ({"until": {"time": "x"}}, "expected a constant"),
        ({"start": "t"}, "expected a constant"),
        ({"until": {"time": 1, "section": "x"}}, "either"),
        ({"until": {"time": 1, "direction": "up"}}, "direction"),
        ({"until": {"section": "x"}}, "max_time"),
        ({"until": {"section": "x", "max_time": 1, "crossing": 0}}, "crossing"),
        ({"until": {"section": "x", "max_time": 1, "from_section": 1}}, "true or false"),
        ({"derivatives": 3}, "derivatives"),
        ({"derivatives": True}, "derivatives"),
        ({"options": {"refine": "1.5"}}, "options.refine"),
        ({"options": {"tolerance": 0}}, "options.tolerance"),
        ({"options": {"recheck": "some"}}, "borderline, all, none"),
        ({"options": {"refien": 1}}, 'did you mean "refine"'),
        ({"outputs": {"x": "x"}}, "both a state and an output"),
        ({"outputs": {"a b": "x"}}, "not a name"),
        ({"outputs": {"t": "x"}}, "reserved"),
        ({"outputs": {"a": "b", "b": "a"}}, "needs itself"),
        ({"ranges": {"a.b": "x"}}, "not a name"),
        ({"ranges": {"x": "2*x"}}, "range of something else"),
        ({"initial": {"x": 1}}, "already has a first value"),
        ({"initial": {"y": 1}}, "not a state"),
        ({"initial": {"x": "d"}, "boxes": [{}], **system(define={"d": "x"})}, "needs itself"),
        ({"outputs": {"o": "x"}, **system(define={"d": "o"})}, "cannot be used here"),
        ({"boxes": [{"x": 1, "d": 1}], **system(define={"d": "1"})}, "an input and a definition"),
        ({"boxes": [{"x": 1, "k": 1}], **system(parameters={"k": 1})}, 'reads the input "k"'),
        ({"boxes": [{"x": 1, "u": 1}], **system(define={"d": "u"})}, 'reads the input "u"'),
        (system(parameters={"k": "x"}), "system.define"),
        (system(define={"unused": "1/0"}), "system.define.unused"),
        (system(equations={}), "0 states"),
        (system(equations={f"x{k}": 0 for k in range(257)}), "257 states"),
        ({"boxes": [{f"x{k}": 0 for k in range(257)}]}, "257 inputs"),
        ({"boxes": [{"x": 1}, {"y": 1}]}, r"boxes\[1\]"),
        ({"boxes": [{"x": 1}, {"x": [1, 2, 3]}]}, r"boxes\[1\]\.x"),
        ({"boxes": [{"x": float("inf")}]}, "finite"),
        ({"boxes": [{"x": 10**5000}]}, "range"),
        ({"boxes": [{"x": "x"}]}, "expected a constant"),
        ({"boxes": [{"x": ["0.1 + 1e-40", "0.1"]}]}, "above the upper end"),
        ({"boxes": [{"x": ["-0.1000000000000000001", "-0.1000000000000000002"]}]}, "above"),
        ({"grid": {"x": ["log(exp(2))", 2]}}, "too close"),
        ({"grid": {n: {"range": [0, 1], "cells": 10**6 + 1} for n in "xy"}}, "cells"),
        ({"order": {"states": ["y"]}}, "order.states"),
        ({"system": "lorentz"}, "one of lorenz"),
        ({"system": {"name": "lorenz", "parameters": {"r": 1}}}, 'unknown key "r"'),
    ],
)
def test_bad_jobs(changes, cause):
    with pytest.raises(InvalidJob, match=cause):
        load(**changes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[]", "expected an object"),
        ('{"system":\n', "line 2"),
        ("[" * 100_000, "nested"),
        (b'{\n"\xe9": 1}', "line 2 .* UTF-8"),
        (json.dumps(job(boxes=[{"x": float("nan")}])), "NaN"),
        (json.dumps(job()).replace('"x": 1', '"x": ' + "9" * 5000), "longer"),
    ],
    ids=range(6),
)
def test_bad_text(text, cause):
    with pytest.raises(InvalidJob, match=cause):
        load_job(text)


def test_the_limit_on_size():
    with pytest.raises(InvalidJob, match="64 MiB"):
        load_job(b" " * (64 * 2**20 + 1))


def test_the_limit_on_irrational_values(monkeypatch):
    monkeypatch.setattr("flowcert_core.numbers.scope.MAX_FORMULA_NODES", 100)
    assert load(boxes=[{"x": f"{k}*pi"} for k in range(30)]).boxes.count == 30
    with pytest.raises(InvalidJob, match="100 terms"):
        load(boxes=[{"x": f"{k}*pi"} for k in range(40)])


def test_a_name_may_be_repeated_only_to_show_the_same_thing():
    loaded = load(**system(define={"H": "x^2"}), outputs={"H": "H"}, ranges={"H": "x^2", "x": "x"})
    assert loaded.problem.outputs["H"] == loaded.problem.ranges["H"]


def test_the_schema_is_valid_and_its_example_is_a_job():
    Draft202012Validator.check_schema(SCHEMA.schema)
    (example,) = SCHEMA.schema["examples"]
    SCHEMA.validate(example)
    assert load_job(example).boxes.count == 10


def test_the_schema_gives_the_defaults_that_apply():
    options = SCHEMA.schema["properties"]["options"]["anyOf"][0]["properties"]
    defaults = {name: option.get("default") for name, option in options.items()}
    assert defaults == asdict(load().options)
    written = job(options=defaults, claims=None)
    SCHEMA.validate(written)
    assert load_job(written).sha256 == load().sha256


@pytest.mark.parametrize(
    "fault",
    [
        {"claim": []},
        {"until": None},
        {"until": {"section": "x"}},
        {"until": {"time": 1, "crossing": 2}},
        {"system": "lorentz"},
        {"boxes": [{"x": [1, 2, 3]}]},
        {"derivatives": 3},
        {"options": {"refine": 61}},
        {"options": {"keep": "some"}},
        {"options": {"tolerance": 2}},
    ],
)
def test_the_schema_and_the_reader_refuse_a_wrong_shape(fault):
    assert not SCHEMA.is_valid(job() | fault)
    with pytest.raises(InvalidJob):
        load_job(job() | fault)


def test_a_plain_job_imports_nothing_heavy():
    script = (
        "import sys; from flowcert_core.job.job import load_job;"
        f"load_job({job()!r}).boxes.bounds(0, 1);"
        "print(sorted({'flint', 'pydantic', 'pyarrow', 'yaml'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_one_question_asked_of_other_boxes_gets_their_inputs():
    question = {
        "system": {"equations": {"x": "-k*x"}, "parameters": {"k": 1}},
        "until": {"time": 1},
    }
    for box in ({"x": 1}, {"x": 1, "k": 2}, {"k": 2, "x": 1}, {"x": 3}):
        assert load_job(question | {"boxes": [box]}).problem.inputs == tuple(box)
