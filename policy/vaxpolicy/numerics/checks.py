"""The record of a second route to an answer."""

from dataclasses import dataclass

from vaxpolicy.errors import NoAnswerError


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    limit: float


def check(name: str, value: float, limit: float) -> Check:
    """Records a discrepancy, and refuses the answer if it is too large or undefined."""
    if not value <= limit:
        raise NoAnswerError(f"The answer failed its check. {name}: {value:.3g}, against a limit of {limit:.3g}.")
    return Check(name, float(value), float(limit))


def worst(checks: list[Check]) -> list[Check]:
    """One check of each name: the one that came nearest to its limit."""
    kept: dict[str, Check] = {}
    for item in checks:
        held = kept.setdefault(item.name, item)
        if item.value * held.limit > held.value * item.limit:
            kept[item.name] = item
    return list(kept.values())
