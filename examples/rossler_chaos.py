"""Proves by covering relations that the Rössler system, with a = 5.7 and b = 0.2, is chaotic.

Let F be the second return to x = 0 with x increasing. F stretches each of two rectangles along y,
and lays it across both. So orbits visit them in every order.
"""

from itertools import product

from flowcert_proofs import Map, Proof, Runner
from flowcert_proofs.covering import HSet, covers

SECOND_RETURN = {
    "system": "rossler",
    "initial": {"x": 0},
    "until": {
        "section": "x",
        "direction": "up",
        "crossing": 2,
        "from_section": True,
        "max_time": 20,
    },
}

# In (y, z): the centre, and the half sides as columns. The first is the direction that stretches.
RECTANGLES = {
    "A": HSet([-8.025, 0.031], [[0.425, 0], [0, 0.003]], unstable=1),
    "B": HSet([-5.175, 0.031], [[0.625, 0], [0, 0.003]], unstable=1),
}

STATEMENT = (
    "In the Rössler system, every sequence of the letters A and B, infinite both ways, is the "
    "itinerary of an orbit of F through the rectangles A and B. A periodic sequence is that of a "
    "periodic orbit. So F has topological entropy at least log 2."
)


def prove(runner: Runner, rectangles: dict[str, HSet] = RECTANGLES) -> Proof:
    f = Map(runner, SECOND_RETURN, ["y", "z"], ["y", "z"])
    a, b = rectangles["A"], rectangles["B"]
    with Proof("rossler-chaos", STATEMENT) as proof:
        proof.require(
            "The rectangles are disjoint",
            a.disjoint(b),
            y_on_A=a.box[0],
            y_on_B=b.box[0],
            z=a.box[1] | b.box[1],
        )
        for source, target in product("AB", repeat=2):
            relation = covers(f, rectangles[source], rectangles[target], cells=[16, 1])
            proof.require(f"{source} covers {target} under F", relation.holds, relation.reason)
        proof.cite("Zgliczyński and Gidea: an orbit follows each chain of covering relations")
    proof.jobs = runner.jobs
    return proof


if __name__ == "__main__":
    record = prove(Runner())
    print(record)
    raise SystemExit(0 if record.ok else 1)
