import pytest

from core_support import load
from flowcert_core.errors import InvalidJob
from flowcert_core.numbers.scope import Scope


@pytest.mark.parametrize("form", ["sqrt({})", "{}^0.5", "{}*pi", "k*{}"])
def test_too_many_irrational_values_are_refused_before_any_is_evaluated(form, monkeypatch):
    monkeypatch.delattr(Scope, "value")
    system = {"equations": {"x": "k"}, "parameters": {"k": "sqrt(2)"}}
    with pytest.raises(InvalidJob, match=r"more than 500,000 terms.*initial"):
        load(system=system, boxes=[{"x": form.format(i)} for i in range(300_000)])


def test_a_value_that_is_repeated_counts_once():
    assert load(boxes=[{"x": "1 + sqrt(2) + sqrt(3) + sqrt(5)"}] * 60_000).boxes.count == 60_000
