"""Turns PTX functions into C functions over runtime.h."""

import re

from emulator.operations import cut, expression
from emulator.ptx import Instruction, UnknownPtx, Variable, literal

FIRST_TABLE = 16  # The regions before it are a launch's arrays.
_SPECIAL = {
    "%tid.x": "thread_in_block",
    "%ctaid.x": "block_number",
    "%ntid.x": "block_size",
    "%clock64": "clock_now()",
}
_ACCESS = re.compile(
    r"(?P<op>ld|st)(?:\.volatile)?(?:\.(?P<space>param|local|global|const|shared))?(?:\.nc)?"
    r"(?:\.v(?P<lanes>[24]))?\.(?P<type>[bsu](?:8|16|32|64)|f64)"
)
_ADDRESS = re.compile(r"\[(?P<base>[%\w$]+)(?:\+(?P<offset>-?\d+))?\]")


def c_name(name):
    return "x" + name.replace("$", "_S").replace("%", "_")


def prototype(function):
    parameters = [f"u8* {c_name(p.name)}" for p in (function.result, *function.parameters) if p]
    return f"void {c_name(function.name)}({', '.join(parameters) or 'void'})"


def tables(module):
    return enumerate((v for v in module.variables if v.space != "shared"), FIRST_TABLE)


def shared(module):
    return enumerate((v for v in module.variables if v.space == "shared"), 1)


def runs(function):
    """Its instructions, in lists that a thread goes through without a branch or a wait."""
    found = [[]]
    for item in function.body:
        if isinstance(item, Instruction):
            found[-1].append(item)
            if item.opcode.startswith(("bra", "ret", "call", "bar", "vote")):
                found.append([])
        elif isinstance(item, str) and item.endswith(":"):
            found.append([])
    return [run for run in found if run]


def _items(operand):
    return [item.strip() for item in operand.strip("{}()").split(",") if item.strip()]


class FunctionTranslator:
    def __init__(self, module, function, first_tally):
        self._function = function
        self._tallies = {id(run[0]): i for i, run in enumerate(runs(function), first_tally)}
        self._addresses = {v.name: f"REGION({i})" for i, v in tables(module)}
        self._addresses |= {v.name: f"({i}ull << SHARED_BITS)" for i, v in shared(module)}
        self._sizes = {p.name: p.size for p in (function.result, *function.parameters) if p}
        self._registers = set()

    def text(self):
        body = [self._statement(item) for item in self._function.body]
        registers = [f"u64 {name};" for name in sorted(self._registers)]
        head = [f"{prototype(self._function)} {{", *registers, "const u64 frame = stack_top;"]
        return "\n".join([*head, *body, "stack_top = frame;", "}"])

    def _statement(self, item):
        if isinstance(item, Instruction):
            code = self._instruction(item)
            if item.guard:
                code = f"if ({self._truth(item.guard)}) {{ {code} }}"
            number = self._tallies.get(id(item))
            return code if number is None else f"tally({number}); {code}"
        if not isinstance(item, Variable):
            return item if item in ("{", "}") else f"{c_name(item[:-1])}:;"
        if item.space == "param":
            self._sizes[item.name] = item.size
            return f"u8 {c_name(item.name)}[{item.size}];"
        if item.space != "local":
            raise UnknownPtx(f"a {item.space} variable in a function: {item.name}")
        self._addresses[item.name] = c_name(item.name)
        return f"const u64 {c_name(item.name)} = push({item.size}, {item.alignment});"

    def _truth(self, predicate):
        return "!" * predicate.startswith("!") + self._value(predicate.lstrip("!"))

    def _value(self, operand):
        if operand in _SPECIAL:
            return _SPECIAL[operand]
        if operand in self._addresses:
            return self._addresses[operand]
        if re.fullmatch(r"%(?:p|rs|r|rd|fd)\d+|%SPL?|%tmp", operand):
            self._registers.add(c_name(operand))
            return c_name(operand)
        if re.fullmatch(r"-?\d+U?|0[dx][0-9A-Fa-f]+U?", operand):
            return f"{literal(operand)}ull"
        raise UnknownPtx(f"unknown operand {operand} in {self._function.name}")

    def _instruction(self, item):
        opcode, operands = item.opcode, item.operands
        if access := _ACCESS.fullmatch(opcode):
            return self._access(item, access)
        if opcode in ("bra", "bra.uni"):
            return f"goto {c_name(operands[0])};"
        if opcode == "ret":
            return "stack_top = frame; return;"
        if opcode in ("call", "call.uni"):
            (name,) = (operand for operand in operands if operand[0] != "(")
            given = [c_name(x) for operand in operands if operand != name for x in _items(operand)]
            return f"{c_name(name)}({', '.join(given)});"
        if opcode == "bar.warp.sync":
            return f"barrier({self._value(operands[0])}, {item.line});"
        if opcode == "vote.sync.any.pred":
            target, vote, mask = map(self._truth, operands)
            return f"{target} = vote_any({vote}, {mask}, {item.line});"
        if opcode in ("atom.add.u64", "atom.global.add.u64", "atom.relaxed.gpu.add.u64"):
            target, amount = self._value(operands[0]), self._value(operands[2])
            return f"{target} = atomic_add({self._address(operands[1])}, {amount}, {item.line});"
        if opcode == "mov.b64" and any(operand[0] == "{" for operand in operands):
            return self._move_halves(*operands)
        if not operands or (value := self._computed(opcode, operands[1:])) is None:
            raise UnknownPtx(f"line {item.line}: unknown instruction {opcode}")
        return f"{self._value(operands[0])} = {value};"

    def _move_halves(self, target, source):
        """Between a register and two of 32 bits, the low one first."""
        if source[0] == "{":
            low, high = (self._value(half) for half in _items(source))
            return f"{self._value(target)} = ({low} & 0xffffffffull) | ((u64){high} << 32);"
        return " ".join(
            f"{self._value(half)} = ({self._value(source)} >> {shift}) & 0xffffffffull;"
            for half, shift in zip(_items(target), (0, 32), strict=True)
            if half != "_"
        )

    def _computed(self, opcode, sources):
        return expression(opcode, (self._value(source) for source in sources))

    def _address(self, operand):
        parts = _ADDRESS.fullmatch(operand)
        return f"{self._value(parts['base'])} + ({parts['offset'] or 0})"

    def _access(self, item, access):
        loading, kind = access["op"] == "ld", access["type"]
        values, place = item.operands if loading else reversed(item.operands)
        width = int(kind[1:]) // 8
        size = width * int(access["lanes"] or 1)
        if access["space"] == "param":
            parts = _ADDRESS.fullmatch(place)
            offset = int(parts["offset"] or 0)
            if not 0 <= offset <= self._sizes.get(parts["base"], 0) - size:
                raise UnknownPtx(f"line {item.line}: {place} is outside its parameter")
            pointer = f"{c_name(parts['base'])} + {offset}"
        else:
            space = (access["space"] or "generic").upper()
            check = "readable" if loading else "writable"
            pointer = f"{check}({space}, {self._address(place)}, {size}, {item.line})"
        cell = f"((any{kind[1:]}*)at)"
        moves = [
            f"{self._value(value)} = {cut(kind, f'{cell}[{lane}]')};"
            if loading
            else f"{cell}[{lane}] = {self._value(value)};"
            for lane, value in enumerate(_items(values))
            if value != "_"
        ]
        return f"at = {pointer}; {' '.join(moves)}"


def kernel_entry(function):
    """Calls a kernel as the driver does, with a pointer to each argument."""
    given = ", ".join(f"arguments[{i}]" for i in range(len(function.parameters)))
    return f"void enter_{function.name}(u8** arguments) {{ {c_name(function.name)}({given}); }}"
