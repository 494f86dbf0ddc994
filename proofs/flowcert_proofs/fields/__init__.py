"""The right-hand side of an autonomous system, as a map."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from flowcert_proofs.maps import Map, require_continuous
from flowcert_proofs.runner import Runner

_ANALYTIC = ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "sinh", "cosh")
_OTHER_SPELLINGS = ("arctan", "ln", "log10", "pow", "power")


def require_series(system: Mapping[str, Any]) -> None:
    """For the tools that expand a system's equations themselves."""
    texts = [*system["equations"].values(), *system.get("define", {}).values()]
    called = set(re.findall(r"(\w+)\s*\(", ";".join(texts)))
    if others := called - {*_ANALYTIC, *_OTHER_SPELLINGS, "start"}:
        raise ValueError(f"this tool cannot expand {min(others)}; it takes {', '.join(_ANALYTIC)}")


class VectorField(Map):
    """The right-hand side of an autonomous system, as a `Map`.

    Its inputs are `states` and then `parameters`; its outputs are the states' derivatives. `system`
    is as in a job. It must not depend on time, and `states` must name all its states.
    """

    def __init__(
        self,
        runner: Runner,
        system: str | Mapping[str, Any],
        states: Sequence[str],
        parameters: Sequence[str] = (),
    ) -> None:
        inputs = [*states, *parameters]
        # A certificate has the equations written out, even those of a built-in system.
        probe = {
            "system": system,
            "boxes": [dict.fromkeys(inputs, 1)],
            "until": {"time": 0},
            "options": {"recheck": "none"},
        }
        job = runner.explore(probe).job
        require_continuous(job)
        if ranges := set(job["order"]["inputs"]) - set(inputs):
            raise ValueError(f"the parameter {min(ranges)} is an interval: name it as an input")
        written = job["system"]
        equations = written["equations"]
        if sorted(equations) != sorted(states):
            raise ValueError(f"the states are {', '.join(equations)}, not {', '.join(states)}")
        text = " ".join([*equations.values(), *written.get("define", {}).values()])
        if used := {"t", "start"} & set(re.findall(r"\w+", text)):
            raise ValueError(f"a vector field must be autonomous, but this one uses {min(used)!r}")
        taken = {*inputs, *written.get("parameters", ()), *written.get("define", ())}
        prefix = "rate_"
        while any(name.startswith(prefix) for name in taken):
            prefix += "_"
        outputs = {prefix + state: equations[state] for state in states}
        super().__init__(runner, {"system": written, "outputs": outputs}, inputs, list(outputs))
