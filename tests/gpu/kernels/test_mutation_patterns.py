"""tests/mutations.py takes minutes; this shows at once when the code has moved away from it."""

import pytest

from mutations import MUTATIONS, ROOT


@pytest.mark.parametrize("name", MUTATIONS)
def test_each_mutation_still_applies(name):
    source = (ROOT / MUTATIONS[name].path).read_text()
    assert MUTATIONS[name].applied_to(source) != source
