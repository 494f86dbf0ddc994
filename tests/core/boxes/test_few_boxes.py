"""A short list of boxes is read as a table reads it."""

import itertools

import numpy as np

from flowcert_core.boxes.few import FewBoxes
from flowcert_core.boxes.selection import selection
from flowcert_core.errors import InvalidJob
from flowcert_core.job import job as job_module
from flowcert_core.job.job import load_job

ENDS = [
    *(0, -0.0, 0.1, -0.1, 5e-324, 1.7976931348623157e308, 2**53 + 1, 2.0**-25, 10**17),
    *("0.1", "-0.1", "0.1000000000000000000001", "1e-330", "1e309", "1/3", "pi", "x"),
    *("0x1.8p1", "0x1.00000000000008p0", "0x1p-1080", "-0x0p0", "0x1p1024", "0x"),
]


def reading(boxes):
    try:
        job = load_job({"system": {"equations": {"x": "0"}}, "until": 1, "boxes": boxes})
    except InvalidJob as error:
        return None, str(error)
    source, indices = job.boxes, np.arange(len(boxes))
    exact = [source.exact(index) for index in indices.tolist()]
    chosen = selection(["x"], source, indices[1:])
    ends = np.array([source.bounds(0, len(boxes)), source.bounds_at(indices)])
    return type(source), (job.sha256, ends.tobytes(), repr(exact), chosen.count, chosen.sha256)


def test_every_pair_of_ends_is_read_as_by_a_table(monkeypatch):
    lists = [[{"x": 1}, {"x": list(ends)}] for ends in itertools.product(ENDS, repeat=2)]
    kinds, ours = zip(*map(reading, lists), strict=True)
    assert kinds.count(FewBoxes) > 100
    monkeypatch.setattr(job_module, "few_boxes", lambda *_: None)
    for boxes, found in zip(lists, ours, strict=True):
        assert found == reading(boxes)[1], boxes
