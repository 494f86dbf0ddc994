import pytest

from flowcert_core.errors import InvalidJob
from flowcert_core.job.files import parse_job, read_job
from flowcert_core.job.job import load_job

TEXTS = {
    "json": """{"system": {"equations": {"y": "n", "n": "-θ*y"}, "parameters": {"θ": 1000.1}},
"boxes": [{"y": [0.1, 0.30000000000000000001], "n": 1e-3}, {"y": 2, "n": 1e-3}],
"until": {"section": "y", "max_time": 10, "from_section": false}}""",
    "toml": """# A comment
boxes = [{y = [0.1, 0.30000000000000000001], n = 1e-3}, {y = 2, n = 0.001}]
[system]
equations = {y = "n", n = "-θ*y"}
parameters."θ" = 1_000.1
[until]
section = "y"
max_time = 10
from_section = false
""",
    "yaml": """---
system:
  equations:
    y: n
    n: -θ*y
  parameters: {θ: 1_000.1}
boxes:
  - &first {y: [0.1, 0.30000000000000000001], n: 1e-3}
  - {<<: *first, y: 2}
claims:
until: {section: y, max_time: 010, from_section: no}
""",
}


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_every_format_gives_the_same_job(kind, encoding, tmp_path):
    expected = load_job(TEXTS["json"]).canonical
    assert expected["boxes"][0]["y"] == ["0.1", "0.30000000000000000001"]
    path = tmp_path / f"job.{kind.upper()}"
    path.write_bytes(TEXTS[kind].replace("\n", "\r\n").encode(encoding))
    assert load_job(read_job(path)).canonical == expected
    assert load_job(parse_job(path.read_bytes())).canonical == expected


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("yaml", "claims: a\nclaims: b", 'line 2 .*"claims" is repeated'),
        ("toml", "claims = 1\nclaims = 2\n", "claims"),
        ("yaml", LAUGHS, "aliases"),
        ("yaml", "a: &a [*a]", "no complete anchor"),
        ("yaml", "a: !!python/name:os.getpid", "tag"),
        ("yaml", "a: " + "[" * 10_000, "nest"),
        ("yaml", "a: " + "[" * 30 + "]" * 30, "nested"),
        ("toml", "a = " + "[" * 10_000, "nested"),
        ("toml", "a" + ".a" * 100_000 + " = 1", "nested"),
        ("toml", "a = " + "9" * 5000, "range"),
        ("yaml", "a: 1\n---\nb: 1", "2 YAML documents"),
        ("yaml", "a: [1\nb: 2", "line 2"),
        ("yaml", "a: \x01", "not valid YAML"),
        ("yaml", "- 1", "expected an object"),
        ("json", " \n", "empty"),
    ],
    ids=range(15),
)
def test_bad_files(kind, text, cause):
    with pytest.raises(InvalidJob, match=cause):
        parse_job(text.encode(), f"job.{kind}")


def test_a_code_page_does_no_harm_in_a_comment():
    assert parse_job("# Rössler\na: 1  # µ\n".encode("cp1252")) == {"a": "1"}
    with pytest.raises(InvalidJob, match=r"line 2 .*UTF-8"):
        parse_job("# Rössler\nµ: 1\n".encode("cp1252"))


def test_a_missing_file(tmp_path):
    with pytest.raises(InvalidJob, match=r"absent\.json"):
        read_job(tmp_path / "absent.json")
