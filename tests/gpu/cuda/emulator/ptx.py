"""Reads PTX into functions and statements. Whatever it does not know is an error."""

import re
import struct
from dataclasses import dataclass, field


class UnknownPtx(Exception):
    pass


@dataclass(frozen=True)
class Instruction:
    line: int
    guard: str  # Such as "%p1" or "!%p1"; empty if it always runs.
    opcode: str
    operands: tuple[str, ...]


@dataclass(frozen=True)
class Variable:
    space: str
    name: str
    size: int
    alignment: int
    value: bytes = b""


@dataclass
class Function:
    name: str
    is_kernel: bool
    result: Variable | None
    parameters: list[Variable]
    body: list = field(default_factory=list)  # Instruction, Variable, "{", "}" or "label:".


@dataclass
class Module:
    variables: list[Variable]
    functions: list[Function]


_VARIABLE = re.compile(
    r"(?:\.extern )?\.(?P<space>param|local|const|global|shared)\s+(?:\.align (?P<align>\d+) )?"
    r"\.[busf](?P<bits>\d+)\s+(?:\.ptr (?:\.global )?\.align \d+ )?"
    r"(?P<name>[\w$]+)(?:\[(?P<count>\d*)\])?(?: = \{?(?P<value>[^}]*)\}?)?"
)
_HEAD = re.compile(
    r"(?:\.visible )?\.(?P<kind>entry|func)\s+(?:\((?P<result>[^)]*)\)\s*)?(?P<name>[\w$]+)\s*"
    r"\((?P<parameters>[^)]*)\)(?:\s*\.(?:maxntid|minnctapersm) [\d, ]+)*\s*(?P<end>[;{])"
)
_PREAMBLE = re.compile(r"\.version [\d.]+|\.target \w+|\.address_size 64")
_STATEMENT = re.compile(r"[{}]|[\w$]+:(?!:)|[^;]+;")
_INSTRUCTION = re.compile(r"(?:@(!?%\w+)\s+)?([a-z][\w.:]*)\s*(.*)", re.DOTALL)
_OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*")
_SPACE = re.compile(r"\s*")


def literal(text):
    """The bits of a number."""
    return int(text[2:], 16) if text[:2] == "0d" else int(text.removesuffix("U"), 0) % 2**64


def _variable(text):
    match = _VARIABLE.fullmatch(text.strip())
    if not match:
        raise UnknownPtx(f"unknown declaration: {text.strip()[:200]}")
    width = int(match["bits"]) // 8
    size = width * int({None: 1, "": 0}.get(match["count"], match["count"]))  # 0: the launch says.
    words = match["value"].split(",") if match["value"] else []
    value = b"".join(struct.pack("<Q", literal(word.strip()))[:width] for word in words)
    alignment = int(match["align"] or width)
    return Variable(match["space"], match["name"], size, alignment, value.ljust(size, b"\0"))


class _Reader:
    def __init__(self, text):
        self.text, self.position, self.line = re.sub(r"//.*", "", text), 0, 1

    def take(self, pattern):
        """The match, and the line on which it starts."""
        self._advance(_SPACE.match(self.text, self.position))
        line, match = self.line, pattern.match(self.text, self.position)
        if match:
            self._advance(match)
        return match, line

    def _advance(self, match):
        self.position, self.line = match.end(), self.line + match[0].count("\n")


def _body(reader):
    depth = 1
    while True:
        match, line = reader.take(_STATEMENT)
        if not match:
            raise UnknownPtx(f"line {line}: the function does not end")
        text = match[0].removesuffix(";")
        depth += (text == "{") - (text == "}")
        if not depth:
            return
        if text in ("{", "}") or text.endswith(":"):
            yield text
        elif text.startswith((".reg ", ".pragma ")):
            continue
        elif parts := _INSTRUCTION.fullmatch(text):
            operands = tuple(operand.strip() for operand in _OPERAND.findall(parts[3]))
            yield Instruction(line, parts[1] or "", parts[2], operands)
        else:
            yield _variable(text)


def parse(text):
    reader, module = _Reader(text), Module([], [])
    while True:
        if reader.take(_PREAMBLE)[0]:
            continue
        if head := reader.take(_HEAD)[0]:
            if head["end"] == "{":
                result = _variable(head["result"]) if head["result"] else None
                parameters = [_variable(p) for p in head["parameters"].split(",") if p.strip()]
                kernel, body = head["kind"] == "entry", list(_body(reader))
                shared = [x for x in body if isinstance(x, Variable) and x.space == "shared"]
                module.variables += shared
                body = [item for item in body if item not in shared]
                module.functions.append(Function(head["name"], kernel, result, parameters, body))
        elif declaration := reader.take(_STATEMENT)[0]:
            module.variables.append(_variable(declaration[0].removesuffix(";")))
        elif reader.position == len(reader.text):
            return module
        else:
            raise UnknownPtx(f"line {reader.line}: unknown text")


def instructions(module):
    for function in module.functions:
        yield from (item for item in function.body if isinstance(item, Instruction))
