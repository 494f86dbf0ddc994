"""Requests made up from the OpenAPI description. FLOWCERT_TEST_MULTIPLIER makes more of them."""

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings, strategies
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from core_support import MULTIPLIER
from serving import MIXED, server_thread

CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data"), threads=1, job_boxes=100) as api:
        yield api


@pytest.mark.parametrize("mode", schemathesis.GenerationMode)
def test_every_answer_is_as_described_and_none_is_a_500(api, mode):
    schema = schemathesis.openapi.from_dict(api.get("/openapi.json").json())
    operations = [result.ok() for result in schema.get_all_operations()]
    statuses = set()

    @settings(
        max_examples=10 * MULTIPLIER,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(data=strategies.data())
    def try_out(operation, data):
        case = data.draw(operation.as_strategy(mode))
        statuses.add(case.call_and_validate(api.url, checks=CHECKS, timeout=120).status_code)
        if "id" in (case.path_parameters or {}):
            # A made-up id never gets past the 404.
            case.path_parameters["id"] = api.submit(MIXED, wait=60)
            statuses.add(case.call_and_validate(api.url, checks=CHECKS, timeout=120).status_code)

    for operation in operations:
        # With no parameter but the id, which is any text, no request is invalid.
        if mode.is_positive or operation.query:
            try_out(operation)
    assert statuses >= ({200, 404, 422} if mode.is_positive else {422})
