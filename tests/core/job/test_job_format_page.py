import re
from dataclasses import asdict
from pathlib import Path

from flowcert_core.job.files import parse_job
from flowcert_core.job.job import Options, load_job
from flowcert_core.job.shape import JOB
from flowcert_core.job.systems import SYSTEMS

PAGE = (Path(__file__).parents[3] / "docs/job-format.md").read_text("utf-8")


def test_the_examples_are_valid_jobs():
    examples = re.findall(r"```(?:json|yaml)\n(.*?)```", PAGE, re.DOTALL)
    assert [load_job(parse_job(text)).boxes.count for text in examples] == [131_072, 1]


def test_every_key_option_and_system_has_a_row():
    rows = set(re.findall(r"^\| `([\w-]+)` \|", PAGE, re.MULTILINE))
    assert {*JOB.keys, *asdict(Options()), *SYSTEMS} <= rows
