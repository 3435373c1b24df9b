"""The [waning] table: a model in which time since vaccination is a continuous variable."""

import math
from dataclasses import dataclass, replace

from vaxpolicy.definition.expression import Expression
from vaxpolicy.definition.model.health import read_qaly_value
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.section import REQUIRED, Section

# Each role's default, least and most.
ROLES = {
    "birth_rate": (REQUIRED, 1e-12, math.inf),
    "lifelong": (0, 0, 1),
    "boosting": (0, 0, 1),
    "transmission": (REQUIRED, 0, math.inf),
    "recovery": (REQUIRED, 0, math.inf),
    "subclinical_transmission": (REQUIRED, 0, math.inf),
    "subclinical_recovery": (REQUIRED, 0, math.inf),
    "seed": (1e-6, 0, 1),
    "dose_cost": (0, -math.inf, math.inf),
    "perceived_dose_cost": (None, -math.inf, math.inf),
    "infection_cost": (0, -math.inf, math.inf),
    "subclinical_cost": (0, -math.inf, math.inf),
    "dose_qalys": (0, -math.inf, math.inf),
    "infection_qalys": (0, -math.inf, math.inf),
    "subclinical_qalys": (0, -math.inf, math.inf),
}


@dataclass(frozen=True)
class Waning:
    roles: dict[str, Expression]
    pieces: tuple[tuple[Expression | None, Expression], ...]
    """k in pieces: the time until which each holds (None for the last), and its value."""
    document: Section

    @property
    def table(self) -> Section:
        return self.document.table("waning")

    def error(self, key: str, cause: str) -> Exception:
        return (self.document if key == "qaly_value" else self.table).error(key, cause)


def with_waning(model: Model, document: Section) -> Model:
    document.raw("waning")
    table = document.table("waning")
    table.only("k", *ROLES)
    if "tau" in model.parameters:
        raise document.table("parameters").error("tau", "'tau' is the time since vaccination; use another name.")
    if len(model.decisions) != 1 or any(d.low < 0 or d.high > 1 for d in model.decisions.values()):
        raise document.error("decisions", "give one decision, the share of newborns vaccinated, between 0 and 1.")
    known = list(model.parameters)
    roles = {role: table.expression(role, known, default) for role, (default, _, _) in ROLES.items()}
    roles["perceived_dose_cost"] = roles["perceived_dose_cost"] or roles["dose_cost"]
    if isinstance(table.raw("k"), list):
        entries = table.tables("k")
        if not entries:
            raise table.error("k", "the list is empty.")
        for entry in entries:
            entry.only("value", *(() if entry is entries[-1] else ("until",)))
        pieces = [
            (
                None if entry is entries[-1] else entry.expression("until", known),
                entry.expression("value", [*known, "tau"]),
            )
            for entry in entries
        ]
    else:
        pieces = [(None, table.expression("k", [*known, "tau"]))]
    details = Waning(roles, tuple(pieces), document)
    model = replace(model, counts_health=any(role.endswith("_qalys") for role in table))
    model = replace(model, qaly_value=read_qaly_value(document, model, known))
    return replace(model, compartments=("S", "I1", "I2", "V", "R"), infected=("I1", "I2"), details=details)
