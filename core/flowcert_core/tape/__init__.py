"""Turns a problem into the tape of operations that the kernels run."""

from flowcert_core.tape.assembler import Formulas, Instruction, Term
from flowcert_core.tape.compiler import Tape, compile_tape

__all__ = ["Formulas", "Instruction", "Tape", "Term", "compile_tape"]
