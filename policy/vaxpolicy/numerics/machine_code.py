"""Compiles a scalar CasADi function to machine code with the LLVM that comes with Numba.

CasADi's own code generation needs a C compiler, and its interpreter is many times slower than this.
"""

import struct
from functools import cache
from typing import Any

import casadi as ca
import llvmlite.binding as llvm

from vaxpolicy.definition.functions import FUNCTIONS

LONG = 4000
"""Beyond this many instructions, choosing registers well takes longer than it saves."""

_ARITHMETIC = {
    ca.OP_ADD: "fadd double {0}, {1}",
    ca.OP_SUB: "fsub double {0}, {1}",
    ca.OP_MUL: "fmul double {0}, {1}",
    ca.OP_DIV: "fdiv double {0}, {1}",
    ca.OP_NEG: "fneg double {0}",
    ca.OP_SQ: "fmul double {0}, {0}",
    ca.OP_TWICE: "fadd double {0}, {0}",
    ca.OP_INV: "fdiv double 1.0, {0}",
    ca.OP_ASSIGN: "fmul double {0}, 1.0",
}
_CALLS = {
    **{getattr(ca, f"OP_{name.upper()}"): (name, 1) for name, entry in FUNCTIONS.items() if entry.slope},
    ca.OP_FABS: ("llvm.fabs.f64", 1),
    ca.OP_POW: ("llvm.pow.f64", 2),
    ca.OP_CONSTPOW: ("llvm.pow.f64", 2),
    ca.OP_FMIN: ("llvm.minnum.f64", 2),
    ca.OP_FMAX: ("llvm.maxnum.f64", 2),
}
_CHOICES = {
    ca.OP_LT: ("olt double {0}, {1}", "1.0"),
    ca.OP_LE: ("ole double {0}, {1}", "1.0"),
    ca.OP_EQ: ("oeq double {0}, {1}", "1.0"),
    ca.OP_NE: ("une double {0}, {1}", "1.0"),
    ca.OP_NOT: ("oeq double {0}, 0.0", "1.0"),
    ca.OP_IF_ELSE_ZERO: ("une double {0}, 0.0", "{1}"),
}
"""A comparison, and the result if it holds; the result is 0 if it does not."""


class MachineCode:
    """`address` takes a pointer to each dense input and then to each dense output, for as long as this lives."""

    def __init__(self, function: Any) -> None:
        _initialise()
        module = llvm.parse_assembly(_assembly(function))
        # No fused or reordered arithmetic is allowed, so results are the same on every processor.
        machine = llvm.Target.from_default_triple().create_target_machine(
            opt=int(function.n_instructions() <= LONG), jit=True
        )
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("kernel")


def is_compilable(function: Any) -> bool:
    known = {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, *_ARITHMETIC, *_CALLS, *_CHOICES}
    return all(function.instruction_id(n) in known for n in range(function.n_instructions()))


@cache
def _initialise() -> None:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()


def _assembly(function: Any) -> str:
    """Each instruction becomes a value of its own; `held` says which one each of CasADi's registers holds."""
    held: dict[int, str] = {}
    lines = []
    for n in range(function.n_instructions()):
        operation, sources, targets = (
            function.instruction_id(n),
            function.instruction_input(n),
            function.instruction_output(n),
        )
        if operation == ca.OP_CONST:
            held[targets[0]] = "0x" + struct.pack(">d", function.instruction_constant(n)).hex()
        elif operation == ca.OP_OUTPUT:
            lines.append(f"%at{n} = getelementptr double, double* %out{targets[0]}, i64 {targets[1]}")
            lines.append(f"store double {held[sources[0]]}, double* %at{n}")
        elif operation == ca.OP_INPUT:
            lines.append(f"%at{n} = getelementptr double, double* %in{sources[0]}, i64 {sources[1]}")
            lines.append(f"%v{n} = load double, double* %at{n}")
            held[targets[0]] = f"%v{n}"
        else:
            lines += _operation(operation, n, [held[source] for source in sources])
            held[targets[0]] = f"%v{n}"
    pointers = [f"double* noalias %in{n}" for n in range(function.n_in())]
    pointers += [f"double* noalias %out{n}" for n in range(function.n_out())]
    declared = [f"declare double @{name}({', '.join(['double'] * count)})" for name, count in set(_CALLS.values())]
    return "\n".join([*declared, f"define void @kernel({', '.join(pointers)}) {{", *lines, "ret void", "}"])


def _operation(operation: int, n: int, operands: list[str]) -> list[str]:
    if operation in _ARITHMETIC:
        return [f"%v{n} = " + _ARITHMETIC[operation].format(*operands)]
    if operation in _CALLS:
        name, count = _CALLS[operation]
        return [f"%v{n} = call double @{name}({', '.join(f'double {operand}' for operand in operands[:count])})"]
    test, result = (text.format(*operands) for text in _CHOICES[operation])
    return [f"%holds{n} = fcmp {test}", f"%v{n} = select i1 %holds{n}, double {result}, double 0.0"]
