"""The notebook in examples/ runs in a real kernel, and shows its tables and pictures."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient


def test_the_notebook(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # Not the user's own kernel or profile.
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(Path(__file__).parents[2] / "examples/pendulum.ipynb", 4)
    NotebookClient(notebook, timeout=120).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 2
    tables = [data["text/html"] for data in shown if "text/html" in data]
    assert len(tables) == 3 and all("proved" in table for table in tables)
