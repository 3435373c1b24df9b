"""Compiles a scalar CasADi function to machine code with LLVM, through llvmlite alone.

CasADi's own code generation needs a C compiler, and its interpreter is many times slower than this. Each value may
be a vector of lanes, one for each of several independent rows. No arithmetic is fused or reordered, so a lane gives
the very bits that the interpreter does.
"""

import struct
from functools import cache
from typing import Any

import casadi as ca
import llvmlite.binding as llvm

from vaxpolicy.definition.functions import FUNCTIONS

LONG = 4000
"""Beyond this many instructions, choosing registers well takes longer than it saves."""
BLOCK = 50
"""Instructions. The time that LLVM takes over an unbroken run of them grows faster than its length."""

_ARITHMETIC = {
    ca.OP_ADD: "fadd {T} {0}, {1}",
    ca.OP_SUB: "fsub {T} {0}, {1}",
    ca.OP_MUL: "fmul {T} {0}, {1}",
    ca.OP_DIV: "fdiv {T} {0}, {1}",
    ca.OP_NEG: "fneg {T} {0}",
    ca.OP_SQ: "fmul {T} {0}, {0}",
    ca.OP_TWICE: "fadd {T} {0}, {0}",
    ca.OP_INV: "fdiv {T} {one}, {0}",
    ca.OP_ASSIGN: "fmul {T} {0}, {one}",
}
_BUILT_IN = {
    ca.OP_FABS: ("fabs", 1),
    ca.OP_SQRT: ("sqrt", 1),
    ca.OP_FMIN: ("minnum", 2),
    ca.OP_FMAX: ("maxnum", 2),
}
"""What LLVM does for all lanes at once, and the number of arguments."""
_LIBRARY = {
    **{getattr(ca, f"OP_{name.upper()}"): (name, 1) for name, entry in FUNCTIONS.items() if entry.slope},
    ca.OP_POW: ("pow", 2),
    ca.OP_CONSTPOW: ("pow", 2),
}
"""What the C library does, lane by lane."""
_CHOICES = {
    ca.OP_LT: ("olt {T} {0}, {1}", "{one}", "{zero}"),
    ca.OP_LE: ("ole {T} {0}, {1}", "{one}", "{zero}"),
    ca.OP_EQ: ("oeq {T} {0}, {1}", "{one}", "{zero}"),
    ca.OP_NE: ("une {T} {0}, {1}", "{one}", "{zero}"),
    ca.OP_NOT: ("oeq {T} {0}, {zero}", "{one}", "{zero}"),
    ca.OP_IF_ELSE_ZERO: ("une {T} {0}, {zero}", "{1}", "{zero}"),
    ca.OP_SIGN: ("one {T} {0}, {zero}", "{own}.unit", "{0}"),
}
"""A comparison, the result if it holds, and the result if it does not."""


class Compiled:
    """`address` is that of the function `kernel` in LLVM's assembly language, for as long as this lives."""

    def __init__(self, assembly: str, with_care: bool = True) -> None:
        name, features = _processor()
        target = llvm.Target.from_default_triple()
        machine = target.create_target_machine(cpu=name, features=features, opt=int(with_care), jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(assembly), machine)
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address("kernel")


class MachineCode(Compiled):
    """Takes a pointer to the nonzeros of each input and then of each output, each laid out as (entry, lane)."""

    def __init__(self, function: Any, lanes: int = 1, most_with_care: int = LONG) -> None:
        super().__init__(_Writer(lanes).assembly(function), function.n_instructions() <= most_with_care)


def is_compilable(function: Any) -> bool:
    known = {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, *_ARITHMETIC, *_BUILT_IN, *_LIBRARY, *_CHOICES}
    return all(function.instruction_id(n) in known for n in range(function.n_instructions()))


@cache
def widest_lanes() -> int:
    """How many numbers one register of this processor holds."""
    features = _processor()[1].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return "", ""


class _Writer:
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.type, self.suffix = (f"<{lanes} x double>", f"v{lanes}f64") if lanes > 1 else ("double", "f64")
        self.flags = f"<{lanes} x i1>" if lanes > 1 else "i1"
        self.words = {"T": self.type, "zero": self._constant(0.0), "one": self._constant(1.0)}

    def assembly(self, function: Any) -> str:
        """Each instruction becomes a value of its own; `held` says which one each of CasADi's registers holds."""
        held: dict[int, str | tuple[int, int]] = {}
        loaded: dict[tuple[int, int], str] = {}
        lines, kind = [], self.type

        def read(register: int, n: int) -> str:
            """An input is loaded afresh in each block, which is cheaper than keeping it."""
            value = held[register]
            if isinstance(value, str):
                return value
            if value not in loaded:
                name = loaded[value] = f"%in{n}.{register}"
                lines.append(f"{name}.at = getelementptr {kind}, {kind}* %in{value[0]}, i64 {value[1]}")
                lines.append(f"{name} = load {kind}, {kind}* {name}.at, align 8")
            return loaded[value]

        for n in range(function.n_instructions()):
            if n % BLOCK == BLOCK - 1:
                # No input lies at this address, but LLVM cannot know that, and so keeps the blocks apart.
                lines.append(f"%odd{n} = icmp eq {kind}* %in0, inttoptr (i64 1 to {kind}*)")
                lines += [f"br i1 %odd{n}, label %end, label %block{n}", f"block{n}:"]
                loaded.clear()
            operation, targets = function.instruction_id(n), function.instruction_output(n)
            if operation == ca.OP_CONST:
                held[targets[0]] = self._constant(function.instruction_constant(n))
                continue
            sources = function.instruction_input(n)
            if operation == ca.OP_INPUT:
                held[targets[0]] = sources[0], sources[1]
            elif operation == ca.OP_OUTPUT:
                value = read(sources[0], n)
                lines.append(f"%at{n} = getelementptr {kind}, {kind}* %out{targets[0]}, i64 {targets[1]}")
                lines.append(f"store {kind} {value}, {kind}* %at{n}, align 8")
            else:
                lines.extend(self._operation(operation, f"%v{n}", [read(source, n) for source in sources]))
                held[targets[0]] = f"%v{n}"
        pointers = [f"{kind}* noalias %in{n}" for n in range(function.n_in())]
        pointers += [f"{kind}* noalias %out{n}" for n in range(function.n_out())]
        head = f"define void @kernel({', '.join(pointers)}) nounwind {{"
        return "\n".join([*self._declarations(), head, *lines, "br label %end", "end:", "ret void", "}"])

    def _declarations(self) -> list[str]:
        named = {(f"llvm.{name}.{self.suffix}", self.type, n) for name, n in [*_BUILT_IN.values(), ("copysign", 2)]}
        named |= {(name, "double", n) for name, n in _LIBRARY.values()}
        return [f"declare {kind} @{name}({', '.join([kind] * n)})" for name, kind, n in sorted(named)]

    def _constant(self, value: float) -> str:
        bits = "0x" + struct.pack(">d", value).hex()
        return f"<{', '.join([f'double {bits}'] * self.lanes)}>" if self.lanes > 1 else bits

    def _operation(self, operation: int, own: str, operands: list[str]) -> list[str]:
        if operation in _ARITHMETIC:
            return [f"{own} = " + _ARITHMETIC[operation].format(*operands, **self.words)]
        if operation in _BUILT_IN:
            name, count = _BUILT_IN[operation]
            return [_call(own, f"llvm.{name}.{self.suffix}", self.type, operands[:count])]
        if operation in _LIBRARY:
            name, count = _LIBRARY[operation]
            return self._lane_by_lane(own, name, operands[:count])
        test, if_so, if_not = (text.format(*operands, own=own, **self.words) for text in _CHOICES[operation])
        lines = [f"{own}.holds = fcmp {test}"]
        if operation == ca.OP_SIGN:
            lines.append(_call(if_so, f"llvm.copysign.{self.suffix}", self.type, [self.words["one"], operands[0]]))
        return [*lines, f"{own} = select {self.flags} {own}.holds, {self.type} {if_so}, {self.type} {if_not}"]

    def _lane_by_lane(self, own: str, name: str, operands: list[str]) -> list[str]:
        if self.lanes == 1:
            return [_call(own, name, "double", operands)]
        lines, so_far = [], "undef"
        for lane in range(self.lanes):
            parts = [f"{own}.{lane}.{n}" for n in range(len(operands))]
            lines += [
                f"{part} = extractelement {self.type} {whole}, i32 {lane}" for part, whole in zip(parts, operands)
            ]
            lines.append(_call(f"{own}.{lane}", name, "double", parts))
            filled = own if lane == self.lanes - 1 else f"{own}.to{lane}"
            lines.append(f"{filled} = insertelement {self.type} {so_far}, double {own}.{lane}, i32 {lane}")
            so_far = filled
        return lines


def _call(result: str, name: str, kind: str, operands: list[str]) -> str:
    return f"{result} = call {kind} @{name}({', '.join(f'{kind} {operand}' for operand in operands)})"
