"""Values to try for a parameter: a list, or an even spread."""

from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import suggest

MOST_VALUES = 10_000


def read_values(table: Section, key: str, **limits: float) -> Array:
    """A list, or { from, to, steps } with `log = true` for even ratios."""
    if not isinstance(table.raw(key), dict):
        return np.array(table.numbers(key, **limits))
    spread = table.table(key)
    spread.only("from", "to", "steps", "log")
    logarithmic = spread.switch("log")
    ends = [spread.number(end, **limits, **({"above": 0} if logarithmic else {})) for end in ("from", "to")]
    steps = spread.whole("steps", 21, least=2, most=MOST_VALUES)
    space: Any = np.geomspace if logarithmic else np.linspace
    # Rounding keeps 0.3 from being written as 0.30000000000000004.
    return np.array([float(f"{v:.14g}") for v in space(*ends, steps)])


def parameter_limits(model: Model, table: Section, name: str) -> dict[str, float]:
    """The bounds of the parameter that a key of the table names."""
    if cause := model.not_a_number(name):
        raise table.error(name, cause)
    if name not in model.parameters:
        cause = "a decision, which is solved for" if name in model.decisions else "not a parameter"
        raise table.error(name, f"'{name}' is {cause}. {suggest(name, model.parameters)}")
    return {"least": model.parameters[name].low, "most": model.parameters[name].high}
