"""Runs machine code over the rows of arrays, a register's worth of rows at a time.

One small loop serves every function. It copies each input's entries for the next few rows side by side, calls the
function, and copies each nonzero of the outputs to its place. A last, short set of rows repeats the final row.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.numerics.machine_code import Compiled, MachineCode, widest_lanes

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 3)


class RowLoop:
    """`joined` takes all inputs as one vector and gives all outputs as another. `places` says, for each input and
    then each output, where its entries lie in a row of its array. Other places are left as they are."""

    def __init__(self, joined: Any, places: Sequence[Array]) -> None:
        self._lanes = widest_lanes()
        self._code = MachineCode(joined, self._lanes)
        self._array_of_entry = np.repeat(np.arange(len(places)), [len(own) for own in places])
        self._places = np.concatenate(places).astype(np.int64)
        self._reads, self._writes = joined.nnz_in(0), joined.nnz_out(0)

    def __call__(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> None:
        """Each array is (rows, entries), of floats, with any strides."""
        layouts = np.array([(array.ctypes.data, *array.strides) for array in (*inputs, *outputs)], np.int64)
        starts, by_row, by_entry = layouts[self._array_of_entry].T
        table = np.column_stack([starts + by_entry * self._places, by_row])
        work = np.empty((len(table) + 1) * self._lanes)
        aligned = work.ctypes.data + -work.ctypes.data % (8 * self._lanes)
        results = aligned + 8 * self._lanes * self._reads
        if self._writes:
            loop = _SIGNATURE(_loop(self._lanes).address)
            loop(self._code.address, table.ctypes.data, aligned, results, self._reads, len(table), len(inputs[0]))


@cache
def _loop(lanes: int) -> Compiled:
    """`table` holds each entry's address in the first row and the bytes from row to row: inputs, then outputs."""
    rows = [
        f"%next{n} = add i64 %first, {n}\n%fits{n} = icmp slt i64 %next{n}, %rows\n"
        f"%row{n} = select i1 %fits{n}, i64 %next{n}, i64 %last"
        for n in range(lanes)
    ]
    lines = [
        "define void @kernel(void (double*, double*)* %code, i64* %table, double* %work, double* %results,",
        "i64 %reads, i64 %entries, i64 %rows) nounwind {",
        "start:\n%last = sub i64 %rows, 1\nbr label %block",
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
        "$pair = shl i64 $entry, 1\n$start.at = getelementptr i64, i64* %table, i64 $pair",
        "$stride.at = getelementptr i64, i64* $start.at, i64 1",
        "$start = load i64, i64* $start.at\n$stride = load i64, i64* $stride.at",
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
