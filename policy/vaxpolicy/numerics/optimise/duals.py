"""Arrays of Pyomo expressions, and their derivatives by dual numbers.

Pyomo has no symbolic Jacobian that is quick enough here. A dual number a + b e, with e * e = 0, carries a
directional derivative through the same arithmetic that builds the value.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo

from vaxpolicy.arrays import Array
from vaxpolicy.definition.functions import FUNCTIONS, functions_of


@dataclass(frozen=True)
class Dual:
    """A value with its derivative in one direction, so that a linearisation can be written in Pyomo."""

    value: Any
    slope: Any
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Dual":
        return Dual(self.value + _dual(other).value, self.slope + _dual(other).slope)

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.slope)

    def __sub__(self, other: Any) -> "Dual":
        return self + -other

    def __rsub__(self, other: Any) -> "Dual":
        return -self + other

    def __mul__(self, other: Any) -> "Dual":
        other = _dual(other)
        return Dual(self.value * other.value, self.slope * other.value + self.value * other.slope)

    def __truediv__(self, other: Any) -> "Dual":
        other = _dual(other)
        ratio = self.value / other.value
        return Dual(ratio, (self.slope - ratio * other.slope) / other.value)

    def __rtruediv__(self, other: Any) -> "Dual":
        return _dual(other) / self

    def __pow__(self, other: Any) -> "Dual":
        if isinstance(other, Dual):
            return ARITHMETIC["exp"](other * ARITHMETIC["log"](self))
        return Dual(self.value**other, other * self.value ** (other - 1) * self.slope)

    def __rpow__(self, other: Any) -> "Dual":
        return _dual(other) ** self

    __radd__, __rmul__ = __add__, __mul__


def _dual(value: Any) -> Dual:
    return value if isinstance(value, Dual) else Dual(value, 0.0)


def slope_of(value: Any) -> Any:
    return _dual(value).slope


def value_of(value: Any) -> Any:
    return _dual(value).value


def _with_duals(function: Callable[[Any], Any], derivative: Callable[[Any], Any]) -> Callable[[Any], Any]:
    each = np.frompyfunc(function, 1, 1)
    return lambda x: Dual(each(x.value), derivative(x.value) * x.slope) if isinstance(x, Dual) else each(x)


def _arithmetic() -> dict[str, Callable[..., Any]]:
    own = functions_of(pyo)
    found = {"abs": _with_duals(abs, np.frompyfunc(lambda x: x / (abs(x) + 1e-100), 1, 1))}
    for name, function in FUNCTIONS.items():
        if function.spelled_out:
            found[name] = partial(function.spelled_out, found)
        elif function.slope:
            found[name] = _with_duals(own[name], partial(function.slope, found))
    return found


ARITHMETIC = _arithmetic()


def objects(items: Iterable[Any]) -> Array:
    """An array that applies Pyomo's operators entry by entry."""
    return np.fromiter(items, dtype=object)
