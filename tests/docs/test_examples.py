"""Runs the examples of every page, in order, in a folder of the page's own.

| Block | What is done |
|---|---|
| `python` | It is run. A `text` block straight after it is what it prints. |
| `pycon`, `console` | It is run, and must print what is shown. `...` stands for anything. |
| `json`, `yaml`, `toml` | It must be a valid job. |
| Any other, such as `sh` | Nothing: it installs, serves, or takes long. |

On the line before a block, `<!-- file: NAME -->` saves it, or compares it with the file if there is
one. `<!-- not run: WHY -->` skips it. The folder starts with examples/, and with the README's
job.json and its result.parquet. A test server stands in for the default one.
"""

import doctest
import io
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import flowcert
from flowcert_core.job.files import parse_job
from flowcert_core.job.job import load_job
from serving import server_thread

ROOT = Path(__file__).parents[2]
PAGES = [str(page.relative_to(ROOT)) for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(
    r"^(?:<!-- (?:file: (?P<file>\S+)|(?P<skip>not run: [^\n]+)) -->\n)?"
    r"```(?P<language>\S*)\n(?P<text>.*?)^```\n(?:\n```text\n(?P<prints>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
PROGRAMS = {"flowcert": [sys.executable, "-m", "flowcert"], "python": [sys.executable]}
DEFAULT_SERVER = "http://127.0.0.1:8000"


def assert_printed(shown, printed):
    assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


def run_python(text, names, prints):
    with redirect_stdout(io.StringIO()) as printed:
        exec(text, names)
    assert_printed(prints or "...", printed.getvalue())


def run_pycon(text, names):
    session = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert runner.run(session, clear_globs=False).failed == 0
    names.update(session.globs)


def run_console(text):
    for exchange in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        command, shown = exchange.split("\n", 1)
        program, *arguments = shlex.split(command)
        done = subprocess.run([*PROGRAMS[program], *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert_printed(shown, done.stdout)


def run_page(page):
    names = {}
    for block in BLOCK.finditer(page):
        language, text = block["language"], block["text"]
        if block["file"] and Path(block["file"]).exists():
            assert Path(block["file"]).read_text("utf-8") == text
        elif block["file"]:
            Path(block["file"]).write_text(text, "utf-8")
        if block["skip"]:
            continue
        if language == "python":
            run_python(text, names, block["prints"])
        elif language == "pycon":
            run_pycon(text, names)
        elif language == "console":
            run_console(text)
        elif language in ("json", "yaml", "toml"):
            load_job(parse_job(text))


@pytest.fixture(scope="module")
def first_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    shutil.copytree(ROOT / "examples", folder / "examples")
    blocks = BLOCK.finditer((ROOT / "README.md").read_text("utf-8"))
    (job,) = (block["text"] for block in blocks if block["file"] == "job.json")
    (folder / "job.json").write_text(job)
    certificate = flowcert.run(job)
    assert certificate.verdict == "proved"
    certificate.save(folder / "result.parquet")
    return folder


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api.url


@pytest.mark.parametrize("page", sorted(PAGES))
def test_the_examples_of(page, first_files, server, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(first_files, tmp_path / "page"))
    run_page((ROOT / page).read_text("utf-8").replace(DEFAULT_SERVER, server))


@pytest.mark.parametrize(
    "page",
    [
        "```python\nassert 1 == 2\n```\n",
        "```python\nprint(1)\n```\n\n```text\n2\n```\n",
        "```pycon\n>>> 1\n2\n```\n",
        "```console\n$ python -c 'print(1)'\n2\n```\n",
        '```json\n{"system": "lorentz"}\n```\n',
    ],
)
def test_a_wrong_example_is_noticed(page):
    with pytest.raises((AssertionError, flowcert.InvalidJob)):
        run_page(page)
    run_page(f"<!-- not run: it is wrong -->\n{page}")
