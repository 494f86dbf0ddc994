"""Conditions mean what Python's `and`, `or`, `not` and chains do."""

import itertools
import operator
import random

import pytest

from flowcert_core.errors import InvalidJob
from flowcert_core.expressions.conditions import clauses, fold, one_clause
from flowcert_core.expressions.parser import Budget, Name, parse_condition
from flowcert_core.job.job import load_job


def random_condition(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        chain = [rng.choice(["x", "y", "(x)", "0", "1"]) for _ in range(rng.choice([3, 3, 5]))]
        chain[1::2] = (rng.choice(["<", "<=", ">", ">="]) for _ in chain[1::2])
        return " ".join(chain)
    form = rng.choice(["{} and {}", "{} or {}", "not {}", "not({})", "({})or({})", "({}) and {}"])
    return form.format(*(random_condition(rng, depth - 1) for _ in range(2)))


def holds(clause, point):
    def value(side):
        [(action, _)] = side.steps
        return point[action.text] if isinstance(action, Name) else action

    truths = [
        (operator.lt if link.strict else operator.le)(value(link.smaller), value(link.larger))
        for link in clause.links
    ]
    return fold(clause.gates, truths, operator.or_, operator.and_)


def test_random_conditions_agree_with_python():
    rng = random.Random(0)
    for _ in range(300):
        terms = parse_condition(text := random_condition(rng, 4), Budget(), False)
        parts, whole = clauses(terms), one_clause(terms)
        assert all(part.gates[-1].either for part in parts if part.gates), text
        for x, y in itertools.product((-1, 0, 1, 2), repeat=2):
            truth = eval(text, {}, point := {"x": x, "y": y})
            assert all(holds(part, point) for part in parts) == holds(whole, point) == truth, text


def claims_of(text, *names):
    job = {"system": {"equations": dict.fromkeys(names, "0")}, "until": 1, "claims": [text]}
    problem = load_job(job | {"boxes": [dict.fromkeys(names, 0)]}).problem
    return [link.text for link in problem.claims]


@pytest.mark.parametrize(
    ("text", "names", "links"),
    [
        ("(x + 1)*2 <= (3) and (-x < 1)", ["x"], ["(x + 1)*2 <= (3)", "-x < 1"]),
        ("not (x < 1 or x >= 2)", ["x"], ["not (x < 1)", "not (x >= 2)"]),
        ("not -x < 1", ["x"], ["not (-x < 1)"]),
        ("not -x < 1", ["x", "not"], ["not -x < 1"]),
        ("or < not and not and < 1", ["and", "or", "not"], ["or < not", "not (and < 1)"]),
        ("not not < 1 and (not) > 0", ["not"], ["not (not < 1)", "(not) > 0"]),
    ],
)
def test_the_words_stay_free_as_names(text, names, links):
    assert claims_of(text, *names) == links


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x < 1 or 2", "character 7 .* needs a whole condition"),
        ("x and x < 1", "needs a whole condition"),
        ("not x", "needs a whole condition"),
        ("(x < 1) < 2", "needs a number"),
        ("(x < 1) + 1 < 2", "needs a number"),
        ("sin(x < 1) < 2", "needs a number"),
        ("start(x < 1)", "needs a number"),
        ("x < 1 or", "at the end"),
        ("(x < 1 or x > 2", "never closed"),
        ("x < 1 || x > 2", "write or"),
        ("(x < 1) & (x > 0)", "write and"),
        ("x < 1 AND x > 0", "write and"),
        ("!(x < 1)", "write not"),
        ("x < 1+-0.1 and x > 0", "reads like an interval"),
        ("x > 0 and 1+-0.1 > x", "reads like an interval"),
        ("not " * 60_000 + "x < 1", "operations"),
    ],
    ids=lambda text: text[:24],
)
def test_wrong_conditions_are_refused(text, message):
    with pytest.raises(InvalidJob, match=message):
        claims_of(text, "x")
