"""What is pinned here stays for ever. Add to it; do not change it."""

import dataclasses
import inspect
import subprocess
import sys
from pathlib import Path

import flowcert
from flowcert import Certificate, Client, RemoteJob


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return " ".join("*" * (p.kind is p.KEYWORD_ONLY) + p.name for p in found if p.name != "self")


def test_the_names():
    errors = {"BackendUnavailable", "Cancelled", "Disagreement", "InvalidJob", "ServerError"}
    names = {"Bounds", "Certificate", "Client", "FlowcertError", "JobStatus", "RemoteJob", "run"}
    names |= {"Verification", "verify"}
    names |= {"field_function"}
    names |= {"job_sha256", "systems"}
    names |= {"where", "solve_ivp", "Solution"}
    assert public(flowcert) == names | errors == set(flowcert.__all__) - {"__version__"}
    assert all(getattr(flowcert, name).__name__ == name for name in names)
    assert all(issubclass(getattr(flowcert, name), flowcert.FlowcertError) for name in errors)
    assert [path.name for path in Path(flowcert.__file__).parent.glob("[!_]*")] == ["py.typed"]


def test_the_members():
    assert public(Client) == {"close", "job", "jobs", "run", "submit", "systems"}
    assert public(RemoteJob) == {
        *("cancel", "certificate", "delete", "id", "resume", "save", "status", "wait")
    }
    assert public(Certificate) == {
        *("verdict", "ok", "job", "job_sha256", "engine", "summary", "inputs", "notes"),
        *("index", "verdicts", "by", "slack", "time", "values", "d1", "d2", "range", "bounds"),
        *("at", "tube", "at_hull", "tube_hull", "times", "edges", "unique", "modes", "jumps"),
        *("box", "boxes", "load", "plot", "save", "to_json", "to_pandas"),
    }
    assert flowcert.Bounds._fields == ("lo", "hi")
    assert [field.name for field in dataclasses.fields(flowcert.JobStatus)] == [
        *("id", "state", "done", "total", "verdict", "error", "error_code", "notes"),
        *("fraction", "work"),
    ]


def test_the_signatures():
    assert parameters(flowcert.run) == "job boxes *backend *threads *progress *cluster"
    assert parameters(flowcert.field_function) == "system states *number *functions"
    assert parameters(Client.run) == "job boxes *backend *threads *progress"
    assert parameters(Client) == "url *token *retry_seconds *transport"
    assert parameters(Client.submit) == "job boxes *backend *threads *idempotency_key"
    assert parameters(RemoteJob.wait) == "timeout *progress"


def test_a_small_run_loads_no_library_that_it_does_not_need():
    code = """if True:
        import sys
        from flowcert._cli import main
        assert main(["run", "-", "--json"]) == 0
        print(*sys.modules, file=sys.stderr)
    """
    job = '{"system": {"equations": {"x": "-x"}}, "boxes": [{"x": 1}], "until": {"time": 1}}'
    done = subprocess.run([sys.executable, "-c", code], input=job, capture_output=True, text=True)
    loaded = set(done.stderr.split())
    assert "numpy" in loaded
    assert not loaded & {"fastapi", "httpx", "pyarrow", "pydantic", "rich", "flint"}
