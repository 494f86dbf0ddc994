"""An argument that reaches only a short stretch of a family of orbits, made all along it."""

from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

from flowcert_proofs import Proof
from flowcert_proofs.intervals import Floats, stack
from flowcert_proofs.record import Step

Result = TypeVar("Result")


def in_pieces(
    proof: Proof, xs: Floats, longest: float, argue: Callable[[Proof, slice], Result]
) -> list[Result]:
    """`argue` gets runs of the tubes between `xs`, each once, and its steps are merged in `proof`.

    A run is at most `longest` long, or one tube. One that fails is halved.
    """
    waiting, results = [(0, len(xs) - 1)], []
    steps: dict[str, list[Step]] = defaultdict(list)
    while waiting:
        first, last = waiting.pop()
        part, single = Proof(proof.name), last - first == 1
        if single or xs[last] - xs[first] <= longest:
            with part:
                result = argue(part, slice(first, last))
        if part.ok:
            results.append(result)
            for step in part.steps:
                steps[step.hypothesis].append(step)
            for theorem in part.rests_on:
                proof.cite(theorem)
            for assumption in part.assumptions:
                proof.assume(assumption)
        elif single:
            place = f"for x from {xs[first]:.12g} to {xs[last]:.12g}"
            for step in part.steps:
                why_not = ", ".join(filter(None, [step.detail, place]))
                proof.require(step.hypothesis, step.verified, why_not, **step.bounds)
            proof.require(f"The argument is complete {place}", False)
        else:
            middle = (first + last) // 2
            waiting += [(middle, last), (first, middle)]
    for hypothesis, same in steps.items():
        hulls = {name: stack([step.bounds[name] for step in same]) for name in same[0].bounds}
        where = f"On {len(same):,} of {len(results):,} pieces. " * (len(results) > 1)
        proof.require(where + hypothesis, [step.verified for step in same], **hulls)
    return results
