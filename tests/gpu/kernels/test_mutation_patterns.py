"""tests/mutations.py takes minutes; this shows at once when the kernels have moved away from it."""

import pytest

from mutations import KERNELS, MUTATIONS, ROOT


@pytest.mark.parametrize("name", MUTATIONS)
def test_each_mutation_still_applies(name):
    source = (ROOT / KERNELS / MUTATIONS[name].file).read_text()
    assert MUTATIONS[name].applied_to(source) != source
