"""The functions that expressions may call: the one place where a function is added.

NumPy, CasADi, Pyomo and `math` mostly agree on names, so each library's version is looked up by name.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

Arithmetic = Mapping[str, Callable[..., Any]]
"""A number system: each of FUNCTIONS, and `number`, `mix` and `abs` where they are needed. Age bands add
`older`, which moves each value up one band, and `total`, which gives every band the sum over all."""


@dataclass(frozen=True)
class Function:
    slope: Callable[[Arithmetic, Any], Any] | None = None
    """The derivative of a function of one argument. Those without take two arguments or more."""
    spelled_out: Callable[..., Any] | None = None
    """In terms of others, for a library that lacks it."""
    library_names: tuple[str, ...] = ()
    """Where libraries differ, in order of preference. NumPy's `fmin` would hide a NaN."""
    is_offered: bool = True
    """False for one that only the engine writes."""


FUNCTIONS = {
    "exp": Function(lambda f, x: f["exp"](x)),
    "expm1": Function(lambda f, x: f["exp"](x), lambda f, x: f["exp"](x) - 1, is_offered=False),
    "log": Function(lambda _, x: 1 / x),
    "sqrt": Function(lambda f, x: 0.5 / f["sqrt"](x)),
    "sin": Function(lambda f, x: f["cos"](x)),
    "cos": Function(lambda f, x: -f["sin"](x)),
    "floor": Function(lambda _, x: 0 * x, is_offered=False),
    "min": Function(None, lambda f, a, b: (a + b - f["abs"](a - b)) / 2, ("minimum", "fmin")),
    "max": Function(None, lambda f, a, b: (a + b + f["abs"](a - b)) / 2, ("maximum", "fmax")),
}
OFFERED = (*(name for name, function in FUNCTIONS.items() if function.is_offered), "mix")


def functions_of(library: Any) -> dict[str, Callable[..., Any]]:
    """Those that a library has."""
    found = {}
    for name, function in FUNCTIONS.items():
        if spellings := [spelling for spelling in function.library_names or [name] if hasattr(library, spelling)]:
            found[name] = getattr(library, spellings[0])
    return found
