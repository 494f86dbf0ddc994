"""Programs that were written against the release keep working."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from flowcert_proofs import theorems
from released import surface
from serving import server_thread

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "surface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with server_thread(tmp_path_factory.mktemp("data")) as api:
        yield api


def test_a_program_of_that_time_runs(api, tmp_path):
    command = [sys.executable, HERE / "program.py", api.url]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def takes_the_calls_of(old, new):
    def serves(now, then):
        return then in (now, now.partition("=")[0])

    positional = [then for then in old if not then.startswith("*")]
    rest = [now.lstrip("*") for now in new[len(positional) :]]
    keywords = [then[1:] for then in old[len(positional) :]]
    return (
        len(new) >= len(old)
        and all(map(serves, new, positional))
        and all(any(serves(now, then) for now in rest) for then in keywords)
        and all("=" in now or now in keywords for now in rest)
    )


def test_what_counts_as_a_break():
    old = ["a", "b=1", "*c=None"]
    assert takes_the_calls_of(old, ["a=0", "b=1", "*d=2", "*c=None"])
    for new in ("a b=2 *c=None", "a *b=1 *c=None", "a b=1 *e=None", "a b=1 *c=None *d", "a b=1"):
        assert not takes_the_calls_of(old, new.split())


def test_each_name_is_there_and_takes_the_same_calls():
    for path, old in RELEASED["python"].items():
        new = surface.parameters(path)
        # The constructor of a certificate takes private types, so no program could call it.
        if old is not None and path != "flowcert:Certificate":
            assert takes_the_calls_of(old, new), (path, old, new)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_each_flag_is_there(command):
    assert set(RELEASED["flags"][command]) <= set(surface.flags(command))


def test_each_route_is_there_with_its_parameters(api):
    routes = surface.routes(api.get("/openapi.json").json())
    for route, parameters in RELEASED["routes"].items():
        assert set(parameters) <= set(routes[route]), route


def test_each_theorem_is_there_with_its_parameters():
    for name, parameters in RELEASED["theorems"].items():
        assert set(parameters) <= set(theorems.parameters(name)), name
