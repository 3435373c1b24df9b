"""Published figures beside what the engine computes."""

import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from vaxpolicy.definition.expression import NAME, Expression, ExpressionError, calculate, parse
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import suggest

PATH = rf"{NAME}(?:\.\w+)*"
RELATIONS = {"above": operator.gt, "below": operator.lt, "at least": operator.ge, "at most": operator.le}


@dataclass(frozen=True)
class Claim:
    entry: Section
    text: str
    published: float
    result: Expression
    relation: str
    tolerance: float
    reason: str
    """Shown only where the figures differ."""
    note: str


def read_claims(document: Section) -> list[Claim]:
    claims = []
    for entry in document.tables("claims"):
        entry.only("claim", "published", "result", "relation", "tolerance", "reason", "note")
        try:
            result = parse(entry.text("result"), PATH)
        except ExpressionError as error:
            raise entry.error("result", str(error)) from None
        relation = entry.text("relation", "equals", ("equals", *RELATIONS))
        tolerance = (
            entry.number("tolerance", least=0) if relation == "equals" else entry.number("tolerance", 0.0, least=0)
        )
        reason, note = (" ".join(entry.text(key, "").split()) for key in ("reason", "note"))
        claims.append(
            Claim(entry, entry.text("claim"), entry.number("published"), result, relation, tolerance, reason, note)
        )
    return claims


def judge(claim: Claim, results: Mapping[str, Any]) -> dict[str, Any]:
    values = {path: look_up(claim.entry, "result", results, path) for path in claim.result.names}
    try:
        computed = calculate(claim.result, values)
    except ExpressionError:
        computed = math.nan
    if claim.relation == "equals":
        agrees = abs(computed - claim.published) <= claim.tolerance
    else:
        slack = claim.tolerance if claim.relation in ("above", "at least") else -claim.tolerance
        agrees = RELATIONS[claim.relation](computed + slack, claim.published)
    return {
        "claim": claim.text,
        "published": claim.published,
        "relation": claim.relation,
        "computed": computed,
        "verdict": "agrees" if agrees else "differs",
        "reason": " ".join(filter(None, ("" if agrees else claim.reason, claim.note))),
    }


def look_up(entry: Section, place: str, results: Mapping[str, Any], path: str) -> float:
    """Follows a dotted path; a list takes a position from 0, `last` or `count`. NaN if nothing is there."""
    value: Any = results
    for key in path.split("."):
        if isinstance(value, list):
            value = {
                **{str(n): item for n, item in enumerate(value)},
                "count": len(value),
                "last": (value or [None])[-1],
            }
            value.setdefault(key if key.isdigit() else "last", None)
        if value is None:
            return math.nan
        if not isinstance(value, Mapping) or key not in value:
            known = value if isinstance(value, Mapping) else ()
            raise entry.error(place, f"there is no '{key}' in '{path}'. {suggest(key, known)}")
        value = value[key]
    if value is not None and not isinstance(value, int | float):
        raise entry.error(place, f"'{path}' is not a single number.")
    return math.nan if value is None else float(value)
