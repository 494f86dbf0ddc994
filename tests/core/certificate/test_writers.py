import io

import pytest

from certificate_samples import LAYOUT, head_of, varied_results
from flowcert_core.certificate.writers import file_writer, json_writer
from flowcert_core.errors import InvalidJob


@pytest.mark.parametrize("name", ["c.json", "c.parquet", "c.csv"])
def test_a_run_that_breaks_off_leaves_the_old_file(tmp_path, name):
    path = tmp_path / name
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), file_writer(path, LAYOUT) as writer:
        writer.add(varied_results(0, 50))
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_a_stream_gets_nothing_before_the_end():
    stream = io.BytesIO()
    with json_writer(stream, LAYOUT) as writer:
        writer.add(varied_results(0, 50))
    assert stream.getvalue() == b""


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("c.txt", "must end in"),
        ("missing/c.json", "no folder"),
        ("folder.json", "not a regular file"),
        ("x" * 300 + ".json", "too long"),
    ],
)
def test_a_bad_path_is_refused_before_any_box(tmp_path, name, words):
    (tmp_path / "folder.json").mkdir()
    with pytest.raises(InvalidJob, match=words), file_writer(tmp_path / name, LAYOUT):
        pytest.fail("the path was taken")


def test_a_link_is_followed_and_the_mode_is_kept(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.touch(0o600)
    link.symlink_to(target)
    with file_writer(link, LAYOUT) as writer:
        writer.finish(head_of([]), None)
    assert link.is_symlink()
    assert target.read_text().startswith('{"format": 1')
    assert target.stat().st_mode & 0o777 == 0o600
