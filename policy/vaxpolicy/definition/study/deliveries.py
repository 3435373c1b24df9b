"""When doses arrive and expire, for a schedule."""

import math
from collections.abc import Mapping
from typing import Any

from vaxpolicy.definition.saved import read_result
from vaxpolicy.definition.section import Section
from vaxpolicy.errors import InputError

Batch = tuple[float, float, float]
"""Doses, and the times from which and until which they can be used."""


def listed_batches(options: Section) -> list[Batch]:
    batches = []
    for entry in options.tables("deliveries"):
        entry.only("at", "doses", "expires")
        at = entry.number("at", least=0)
        batches.append((entry.number("doses", least=0), at, entry.number("expires", math.inf, above=at)))
    return batches


def saved_plan(options: Section) -> Mapping[str, Any]:
    """The result.json that `procure` or `run` wrote."""
    path = options.path("deliveries")
    result = read_result(path)
    result = result.get("procure", result)
    if not isinstance(result, dict) or not {"supply", "orders"} & set(result):
        raise options.error("deliveries", f"{path} is not a result of 'procure'.")
    return result


def planned_batches(plan: Mapping[str, Any], period: float, origin: str) -> list[Batch]:
    if "supply" not in plan:
        raise InputError(f"{origin}: a schedule needs the order plan of one vaccine under a known demand.")
    batches = []
    for entry in Section(plan, origin).tables("supply"):
        last = math.inf if entry.raw("last_period", None) is None else entry.number("last_period", least=1)
        batches.append((entry.number("doses", least=0), (entry.number("period", least=1) - 1) * period, last * period))
    return batches
