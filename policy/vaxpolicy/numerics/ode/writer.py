"""Writes LLVM's assembly from Python's arithmetic, for loops that work on several numbers side by side.

A `Value` has one number in each lane. Lanes cannot branch apart, so they choose with `where`, and a loop goes on
while any lane needs it.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count as counter

INDEX, POINTER = "i64", "ptr"


def _arithmetic(on_numbers: str, on_indices: str = "") -> Callable[["Value", "Value | float"], "Value"]:
    def operate(self: "Value", other: "Value | float") -> "Value":
        operation = on_indices if self.kind == INDEX else on_numbers
        return self.writer.value(self.kind, f"{operation} {self}, {self.alike(other).name}")

    return operate


def _comparison(test: str) -> Callable[["Value", "Value | float"], "Value"]:
    def compare(self: "Value", other: "Value | float") -> "Value":
        return self.writer.value(self.writer.truths, f"fcmp {test} {self}, {self.alike(other).name}")

    return compare


@dataclass(frozen=True)
class Value:
    writer: "Writer"
    kind: str
    name: str

    __add__, __mul__ = _arithmetic("fadd", "add"), _arithmetic("fmul", "mul")
    __sub__, __truediv__ = _arithmetic("fsub"), _arithmetic("fdiv")
    __and__, __or__ = _arithmetic("and"), _arithmetic("or")
    __lt__, __le__, __gt__, __ge__ = _comparison("olt"), _comparison("ole"), _comparison("ogt"), _comparison("oge")

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def __invert__(self) -> "Value":
        return self.writer.value(self.kind, f"xor {self}, <{', '.join(['i1 true'] * self.writer.lanes)}>")

    def __abs__(self) -> "Value":
        return self.writer.apply("fabs", self)

    def alike(self, other: "Value | float") -> "Value":
        return (
            Value(self.writer, INDEX, str(other))
            if self.kind == INDEX and isinstance(other, int)
            else self.writer.of(other)
        )

    def onward(self, index: "Value | int") -> "Value":
        """Of a pointer to doubles: another, so many doubles further on."""
        return self.writer.value(
            POINTER, f"getelementptr double, {self}, {index if isinstance(index, Value) else f'i64 {index}'}"
        )

    def __getitem__(self, index: "Value | int") -> "Value":
        """Of a pointer: one entry, with all its lanes."""
        writer = self.writer
        return writer.value(writer.numbers, f"load {writer.numbers}, {self.onward(index * writer.lanes)}, align 8")

    def __setitem__(self, index: "Value | int", value: "Value | float") -> None:
        writer = self.writer
        writer.lines.append(f"store {writer.of(value)}, {self.onward(index * writer.lanes)}, align 8")


class Writer:
    """One function, which returns nothing."""

    def __init__(self, name: str, lanes: int, kinds: list[str]) -> None:
        self.lanes, self.numbers, self.truths = lanes, f"<{lanes} x double>", f"<{lanes} x i1>"
        self.arguments = [Value(self, kind, f"%given{n}") for n, kind in enumerate(kinds)]
        self.declarations: set[str] = set()
        self.lines: list[str] = []
        self._opening = [f"define void @{name}({', '.join(map(str, self.arguments))}) {{"]
        self._serial = counter()

    @property
    def text(self) -> str:
        return "\n".join([*self._opening, *self.lines, "ret void", "}"])

    def value(self, kind: str, instruction: str) -> Value:
        value = Value(self, kind, f"%v{next(self._serial)}")
        self.lines.append(f"{value.name} = {instruction}")
        return value

    def of(self, number: Value | float) -> Value:
        """A plain number, in every lane."""
        if isinstance(number, Value):
            return number
        exact = "double 0x" + struct.pack(">d", number).hex()
        return Value(self, self.numbers, f"<{', '.join([exact] * self.lanes)}>")

    def variable(self, first: Value | float) -> Value:
        """A pointer to one entry that may be changed."""
        place = self._place(self.numbers)
        place[0] = first
        return place

    def where(self, test: Value, chosen: Value | float, otherwise: Value | float) -> Value:
        return self.value(self.numbers, f"select {test}, {self.of(chosen)}, {self.of(otherwise)}")

    def apply(self, function: str, *operands: Value | float) -> Value:
        """One of LLVM's own functions of numbers, such as sqrt or maxnum."""
        name = f"{self.numbers} @llvm.{function}.v{self.lanes}f64"
        self.declarations.add(f"declare {name}({', '.join([self.numbers] * len(operands))})")
        return self.value(self.numbers, f"call {name}({', '.join(str(self.of(each)) for each in operands)})")

    def call(self, function: str, *arguments: Value) -> None:
        self.lines.append(f"call void {function}({', '.join(map(str, arguments))})")

    def spread(self, value: Value, lanes: int) -> Value:
        """In more lanes, which repeat those that it has."""
        order = ", ".join(f"i32 {n % self.lanes}" for n in range(lanes))
        return self.value(f"<{lanes} x double>", f"shufflevector {value}, {value}, <{lanes} x i32> <{order}>")

    @contextmanager
    def each(self, count: Value, first: Value | int = 0) -> Iterator[Value]:
        """A loop over so many indices."""
        place = self._place(INDEX)
        self.lines.append(f"store i64 0, {place}")
        with self._loop(lambda: self.value("i1", f"icmp sgt {count}, {self.value(INDEX, f'load i64, {place}').name}")):
            index = self.value(INDEX, f"load i64, {place}")
            self.lines.append(f"store {index + 1}, {place}")
            yield index + first

    @contextmanager
    def while_any(self, test: Callable[[], Value]) -> Iterator[Value]:
        """Gives the lanes in which the test holds."""
        tested: list[Value] = []

        def holds_anywhere() -> Value:
            tested.append(test())
            bits = self.value(f"i{self.lanes}", f"bitcast {tested[0]} to i{self.lanes}")
            return self.value("i1", f"icmp ne {bits}, 0")

        with self._loop(holds_anywhere):
            yield tested[0]

    @contextmanager
    def _loop(self, test: Callable[[], Value]) -> Iterator[None]:
        n = next(self._serial)
        self.lines += [f"br label %test{n}", f"test{n}:"]
        holds = test()
        self.lines += [f"br {holds}, label %body{n}, label %after{n}", f"body{n}:"]
        yield
        self.lines += [f"br label %test{n}", f"after{n}:"]

    def _place(self, kind: str) -> Value:
        place = Value(self, POINTER, f"%v{next(self._serial)}")
        self._opening.append(f"{place.name} = alloca {kind}")
        return place
