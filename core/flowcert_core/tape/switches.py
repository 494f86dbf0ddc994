"""The places where a field is not smooth: kinks, jumps, the edges of roots, and disturbances."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

from flowcert_core.expressions.graph import Graph, Op

JUMPS = (Op.SIGN, Op.WHERE)


class SwitchKind(IntEnum):
    """As in kernels/plan.h."""

    KINK = 0
    JUMP = 1
    SLIDING_JUMP = 2
    ROOT = 3
    DISTURBANCE = 4


@dataclass
class Switch:
    kind: SwitchKind
    nodes: list[int]  # Jumps with the same condition are one switch.


def find_switches(graph: Graph, field: Sequence[int], edges: Collection[int]) -> list[Switch]:
    """Disturbances come first."""
    order, nodes = graph.needed_for(field), graph.nodes
    switches: list[Switch] = []
    jumps: dict[object, Switch] = {}
    for number in order:
        op, args, value = nodes[number]
        if op in JUMPS and (known := jumps.get((op, args[0], value))):
            known.nodes.append(number)
        elif op in JUMPS:
            switches.append(
                jumps.setdefault((op, args[0], value), Switch(SwitchKind.JUMP, [number]))
            )
        elif op in (Op.ABS, Op.MAX):
            switches.append(Switch(SwitchKind.KINK, [number]))
        elif op is Op.DISTURBANCE:
            switches.append(Switch(SwitchKind.DISTURBANCE, [number]))
        elif number in edges:
            switches.append(Switch(SwitchKind.ROOT, [number]))
    if jumps:
        rough = _readers(graph, order, (n for switch in switches for n in switch.nodes))
        jumping = _readers(graph, order, (n for jump in jumps.values() for n in jump.nodes))
        for jump in jumps.values():
            level = nodes[jump.nodes[0]].args[0]
            if level not in rough and _enters_linearly(graph, order, jump.nodes, jumping):
                jump.kind = SwitchKind.SLIDING_JUMP
    return sorted(switches, key=lambda switch: switch.kind is not SwitchKind.DISTURBANCE)


def _readers(graph: Graph, order: Sequence[int], of: Iterable[int]) -> set[int]:
    """Those nodes, and all that depend on them."""
    readers = set(of)
    for number in order:
        if not readers.isdisjoint(graph.nodes[number].args):
            readers.add(number)
    return readers


def _enters_linearly(
    graph: Graph, order: Sequence[int], jump: Sequence[int], jumping: set[int]
) -> bool:
    """Whether the field is linear in the share of the jump's branches, with a slope that has no
    jump. Filippov's convex hull is then the field at the shares from 0 to 1 (Lemma 26)."""
    readers = _readers(graph, order, jump)
    for number in readers:
        op, args, _ = graph.nodes[number]
        jumps = [argument in jumping for argument in args]
        if number in jump:
            linear = not any(jumps)
        elif op in (Op.MUL, Op.DIV):
            linear = not jumps[1] or (op is Op.MUL and not jumps[0])
        else:
            linear = op in (Op.ADD, Op.SUB, Op.NEG, Op.IN_MODES)
        if not linear:
            return False
    return True


def unconditional(graph: Graph, field: Sequence[int]) -> set[int]:
    """The nodes that must be defined whichever branches are taken."""
    needed = set(field)
    for number in reversed(graph.needed_for(field)):
        if number in needed:
            op, args, _ = graph.nodes[number]
            needed.update(args[:1] if op is Op.WHERE else () if op is Op.IN_MODES else args)
    return needed
