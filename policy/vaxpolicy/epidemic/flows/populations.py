"""Which of a model's populations are its people."""

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model

HEAD_COUNTS = 20
"""A population that adds up to more than this was written in people."""

Totals = dict[tuple[str, ...], Array]
"""For each set of connected compartments, its total by group, and perhaps first by row of parameters."""


def peoples(model: Model, totals: Totals) -> Totals:
    """The totals of the people who can be infected, such as two sexes. Those vaccinated at entry may be joined
    to them by no flow, and go to those whose entries read the same decision."""
    counted = {names: total for names, total in totals.items() if not set(names).isdisjoint(model.people)}
    at_risk = {names: total + 1e-300 for names, total in counted.items() if names[-1] in model.infected}
    if not at_risk:
        return counted

    def decided_by(names: tuple[str, ...]) -> frozenset[str]:
        entries = [flow.amount for flow in model.rate_flows if not flow.source and flow.target in names]
        return model.needs(*entries) & model.decisions.keys()

    found = dict(at_risk)
    for names in [names for names in counted if names not in at_risk]:
        kin = [other for other in at_risk if decided_by(other) & decided_by(names)] or list(at_risk)
        for other in kin:
            found[other] = found[other] + counted[names] * at_risk[other] / sum(at_risk[each] for each in kin)
    return found
