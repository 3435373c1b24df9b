"""What an order plan risks over its scenarios, and what it saves over ordering for the mean demand."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from vaxpolicy.definition.study.procurement import OrderProblem
from vaxpolicy.definition.study.study import Study
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.wording import counted, money, money_label, percent
from vaxpolicy.supply.orders.ledger import Orders, Outcome, expected, faults
from vaxpolicy.supply.orders.plan import Plan

FEW_SCENARIOS = 12
"""More than this are saved, but not printed."""


def order_rows(problem: OrderProblem, orders: Sequence[Orders]) -> list[dict[str, Any]]:
    placed = sorted((t, v, index, doses) for v, own in enumerate(orders) for (index, t), doses in own.items())
    rows = []
    for period, v, index, doses in placed:
        vaccine = problem.vaccines[v]
        row = {"supplier": vaccine.suppliers[index].name, "period": period, "doses": doses}
        rows.append({"vaccine": vaccine.name} | row if vaccine.name else row)
    return rows


def _shortage(outcomes: Sequence[Outcome], chances: Sequence[float] | None = None) -> dict[str, float]:
    short = np.array([outcome.short for outcome in outcomes])
    chance, doses = float(np.average(short > 0, weights=chances)), float(np.average(short, weights=chances))
    return {"chance": chance, "doses": doses, "when_short": doses / chance if chance else 0.0, "most": short.max()}


def _mean_and_error(values: Sequence[float]) -> tuple[float, float | None]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / len(values) ** 0.5) if len(values) > 1 else None


class Risk:
    def __init__(self, study: Study, problem: OrderProblem, found: Plan) -> None:
        self.labels, self.problem, self.found = study.money_labels, problem, found
        self.names = problem.names or tuple(str(n) for n in range(1, len(problem.scenarios) + 1))
        self.data: dict[str, Any] = {"shortage": _shortage(found.outcomes, problem.chances)}
        if len(problem.scenarios) > 1:
            self.data |= {"known_in": problem.known_in, "scenarios": self._scenarios(), "mean_plan": self._mean_plan()}
            cost = (self.data["mean_plan"] or {}).get("cost")
            self.data["saving"] = None if cost is None else cost - found.cost
            self.data["fresh"] = self._fresh() if found.fresh else None

    def _scenarios(self) -> list[dict[str, Any]]:
        rows = []
        for name, chance, vaccines, outcome in zip(
            self.names, self.problem.chances, self.problem.scenarios, self.found.outcomes
        ):
            later = [row for row in order_rows(self.problem, outcome.orders) if row["period"] >= self.problem.known_in]
            demand = sum(sum(vaccine.demand) for vaccine in vaccines)
            figures = {"demand": demand, "cost": outcome.cost, "short": outcome.short, "expired": outcome.expired}
            rows.append({"name": name, "chance": chance, **figures, "orders": later})
        return rows

    def _mean_plan(self) -> dict[str, Any] | None:
        """It has a cost only if it keeps the rules that the plan keeps."""
        problem, outcomes = self.problem, self.found.for_the_mean
        if not outcomes or self.found.mean_orders is None:
            return None
        broken = faults(problem, outcomes)
        return {
            "orders": order_rows(problem, self.found.mean_orders),
            "cost": None if broken else expected(problem, [outcome.cost for outcome in outcomes]),
            "shortage": _shortage(outcomes, problem.chances),
            "fault": broken[0] if broken else None,
        }

    def _fresh(self) -> dict[str, Any]:
        outcomes, rival = self.found.fresh, self.found.fresh_for_the_mean
        cost, error = _mean_and_error([outcome.cost for outcome in outcomes])
        saving = saving_error = None
        if rival and self.data["saving"] is not None and not any(o.breaches for o in (*outcomes, *rival)):
            saving, saving_error = _mean_and_error([other.cost - own.cost for own, other in zip(outcomes, rival)])
        return {
            "scenarios": len(outcomes),
            "cost": cost,
            "standard_error": error,
            "shortage": _shortage(outcomes),
            "expired": np.mean([outcome.expired for outcome in outcomes]),
            "saving": saving,
            "saving_standard_error": saving_error,
        }

    def _money(self, amount: float, error: float | None = None) -> str:
        return money(self.labels, amount, 4) + (f" (standard error {money(self.labels, error, 2)})" if error else "")

    def sentences(self) -> list[str]:
        shortage, mean, fresh = self.data["shortage"], self.data["mean_plan"], self.data["fresh"]
        expired = expected(self.problem, [outcome.expired for outcome in self.found.outcomes])
        risk = "All demand is met in every scenario."
        if shortage["chance"]:
            risk = (
                f"The chance of a shortage is {percent(shortage['chance'])}. If there is one, it averages "
                f"{counted(shortage['when_short'], 'dose')}, and is at most {shortage['most']:,.0f}."
            )
        sentences = [f"{risk} The expected loss to expiry is {counted(expired, 'dose')}."]
        if mean is None:
            sentences.append("No plan for the mean demand was found and priced, so there is no saving to report.")
        elif mean["fault"]:
            sentences.append(
                f"Ordering for the mean demand would not do: {mean['fault']}. "
                f"Its chance of a shortage is {percent(mean['shortage']['chance'])}."
            )
        else:
            sentences.append(
                f"Ordering for the mean demand until it is known would cost {self._money(mean['cost'])}, with a "
                f"{percent(mean['shortage']['chance'])} chance of a shortage. "
                f"The plan saves {self._money(self.data['saving'])}."
            )
        if fresh:
            sentences.append(
                f"On {counted(fresh['scenarios'], 'fresh scenario')}, which played no part in choosing it, the plan "
                f"costs {self._money(fresh['cost'], fresh['standard_error'])} and the chance of a shortage is "
                f"{percent(fresh['shortage']['chance'])}."
            )
            if fresh["saving"] is not None:
                sentences[-1] += f" There it saves {self._money(fresh['saving'], fresh['saving_standard_error'])}."
        return sentences

    def warnings(self) -> list[str]:
        problem, fresh, notes = self.problem, self.found.fresh, []
        if len(problem.scenarios) > 1 and len(fresh) < len(problem.fresh):
            notes.append(
                f"There was time to price the plan on only {len(fresh):,} of {len(problem.fresh):,} fresh scenarios."
            )
        if broken := [outcome.breaches[0] for outcome in fresh if outcome.breaches]:
            notes.append(
                f"The plan fails in {len(broken):,} of {len(fresh):,} fresh scenarios: {broken[0]}. "
                "Its cost there leaves that out. Draw more scenarios."
            )
        limit = problem.shortage_chance
        if fresh and limit is not None and sum(outcome.short > 0 for outcome in fresh) > limit * len(fresh) + 1e-9:
            notes.append(
                "On fresh scenarios the chance of a shortage is above its limit. Draw more, or lower the limit."
            )
        if limit and self.data["shortage"]["chance"] and any(v.shortage_cost is None for v in problem.vaccines):
            notes.append(
                "A shortage has no cost here, so the plan buys nothing more for a scenario in which it runs short. "
                "Add a shortage_cost to keep shortages small."
            )
        return notes

    def exhibits(self) -> list[Exhibit]:
        scenarios, cost = self.data["scenarios"], money_label(self.labels, "cost")
        is_few = len(scenarios) <= FEW_SCENARIOS
        rows = [{cost if key == "cost" else key: row[key] for key in row if key != "orders"} for row in scenarios]
        later = [{"scenario": row["name"], **order} for row in scenarios for order in row["orders"]]
        periods = [
            {"scenario": name} | ({"vaccine": vaccine.name} if vaccine.name else {}) | asdict(period)
            for name, outcome in zip(self.names, self.found.outcomes)
            for vaccine, ledger in zip(self.problem.vaccines, outcome.ledgers)
            for period in ledger.periods
        ]
        exhibits: list[Exhibit] = [Table.of_rows("scenarios", "By scenario", rows, percent=["chance"], brief=is_few)]
        if later:
            exhibits.append(Table.of_rows("later_orders", "Orders once demand is known", later, brief=len(later) <= 26))
        exhibits.append(Table.of_rows("scenario_periods", "Stock by scenario and period", periods, brief=False))
        return [*exhibits, self._chart(cost)]

    def _chart(self, cost: str) -> Chart:
        demand = [row["demand"] for row in self.data["scenarios"]]
        plans = [
            ("the plan", self.found.outcomes, "points"),
            ("ordering for the mean", self.found.for_the_mean, "rings"),
        ]
        panels = []
        for key, label in (("cost", cost), ("short", "doses short")):
            series = [Series(name, demand, [getattr(o, key) for o in own], style) for name, own, style in plans if own]
            panels.append(Panel("the scenario's whole demand, in doses", label, series))
        return Chart("scenarios", "What each scenario brings", panels)
