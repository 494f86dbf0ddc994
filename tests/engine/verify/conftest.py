import json

import pytest

import flowcert


@pytest.fixture
def verify(tmp_path):
    """Takes a certificate as text, or parsed."""

    def check(certificate, **options):
        path = tmp_path / "certificate.json"
        path.write_text(certificate if isinstance(certificate, str) else json.dumps(certificate))
        return flowcert.verify(path, threads=1, **options)

    return check


@pytest.fixture
def wrong_place(verify):
    def check(certificate, **options):
        result = verify(certificate, **options)
        assert result.outcome == "wrong" and not result, result
        return result.place

    return check
