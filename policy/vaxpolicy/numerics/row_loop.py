"""Runs machine code over the rows of arrays, a register's worth of rows at a time.

One small loop serves every function. It copies each input's entries for the next few rows side by side, calls the
function, and copies each nonzero of the outputs to its place. A last, short set of rows repeats the final row.
"""

import ctypes
import struct
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.machine_code import Compiled, MachineCode, widest_lanes

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 4)


class RowLoop:
    """`joined` takes all inputs as one vector and gives all outputs as another. `places` says, for each input and
    then each output, where its entries lie in a row of its array. Other places are left as they are."""

    def __init__(self, joined: Any, places: Sequence[Array]) -> None:
        self._code = MachineCode(joined, widest_lanes())
        self._loop = _SIGNATURE(_loop(widest_lanes()).address)
        arrays = np.repeat(np.arange(len(places)), [len(own) for own in places])
        self._table = np.column_stack([arrays, np.concatenate(places)]).astype(np.int64).tobytes()
        self._reads, self._entries = joined.nnz_in(0), len(arrays)

    def __call__(self, arrays: Sequence[Array]) -> None:
        """The inputs and then the outputs, each (rows, entries), of floats, with any strides."""
        layouts = [number for array in arrays for number in (array.ctypes.data, *array.strides)]
        packed = struct.pack(f"{len(layouts)}q", *layouts)
        space = np.empty(self._entries * widest_lanes() + 8)
        if rows := len(arrays[0]):
            self._loop(self._code.address, self._table, packed, space.ctypes.data, self._reads, self._entries, rows)


@cache
def _loop(lanes: int) -> Compiled:
    """`table` holds each entry's array and place, and `layouts` each array's address and its two strides."""
    rows = [
        f"%next{n} = add i64 %first, {n}\n%fits{n} = icmp slt i64 %next{n}, %rows\n"
        f"%row{n} = select i1 %fits{n}, i64 %next{n}, i64 %last"
        for n in range(lanes)
    ]
    lines = [
        "define void @kernel(void (double*, double*)* %code, i64* %table, i64* %layouts, i64 %space,",
        "i64 %reads, i64 %entries, i64 %rows) nounwind {",
        "start:\n%past = add i64 %space, 63\n%aligned = and i64 %past, -64\n%work = inttoptr i64 %aligned to double*",
        f"%read = mul i64 %reads, {lanes}\n%results = getelementptr double, double* %work, i64 %read",
        "%last = sub i64 %rows, 1\nbr label %block",
        "block:\n%first = phi i64 [0, %start], [%following, %end]",
        *rows,
        *_copying("read", "block", "0", "%reads", "run", lanes),
        "run:\ncall void %code(double* %work, double* %results)",
        *_copying("write", "run", "%reads", "%entries", "end", lanes),
        f"end:\n%following = add i64 %first, {lanes}\n%more = icmp slt i64 %following, %rows",
        "br i1 %more, label %block, label %done\ndone:\nret void\n}",
    ]
    return Compiled("\n".join(lines))


def _copying(name: str, before: str, first: str, end: str, after: str, lanes: int) -> list[str]:
    """A loop over the entries from `first` to `end`. In the text, $ opens the name of a value of its own."""
    lines = [
        f"br label $test\n{name}.test:\n$entry = phi i64 [{first}, %{before}], [$next, $body]",
        f"$more = icmp slt i64 $entry, {end}\nbr i1 $more, label $body, label %{after}\n{name}.body:",
        "$pair = shl i64 $entry, 1",
        *_loading("%table", "$pair", ("$array", "$place")),
        "$triple = mul i64 $array, 3",
        *_loading("%layouts", "$triple", ("$base", "$stride", "$step")),
        "$along = mul i64 $place, $step\n$start = add i64 $base, $along",
        f"$slot = mul i64 $entry, {lanes}\n$lanes = getelementptr double, double* %work, i64 $slot",
    ]
    for n in range(lanes):
        source, target = (f"$far{n}", f"$near{n}") if name == "read" else (f"$near{n}", f"$far{n}")
        lines += [
            f"$offset{n} = mul i64 $stride, %row{n}\n$address{n} = add i64 $start, $offset{n}",
            f"$far{n} = inttoptr i64 $address{n} to double*\n$near{n} = getelementptr double, double* $lanes, i64 {n}",
            f"$value{n} = load double, double* {source}\nstore double $value{n}, double* {target}",
        ]
    lines.append("$next = add i64 $entry, 1\nbr label $test")
    return [line.replace("$", f"%{name}.") for line in lines]


def _loading(pointer: str, first: str, names: Sequence[str]) -> list[str]:
    """Successive integers."""
    return [
        f"{name}.n = add i64 {first}, {n}\n{name}.at = getelementptr i64, i64* {pointer}, i64 {name}.n\n"
        f"{name} = load i64, i64* {name}.at"
        for n, name in enumerate(names)
    ]
