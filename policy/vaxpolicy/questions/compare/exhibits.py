"""The curves behind a comparison."""

import numpy as np

from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.solution import Solution
from vaxpolicy.questions.answer import Chart, Exhibit, Panel, Series, Table
from vaxpolicy.questions.wording import chosen_by_group, decision_label, money_label, open_decisions, overall

MANY_BANDS, MANY_STATES = 20, 300
"""With more, each further steady state is dear."""


def has_many_states(scenario: Scenario) -> bool:
    return bool(scenario.model.ageing) and len(scenario.model.compartments) * scenario.group_count > MANY_STATES


def further_exhibits(solution: Solution) -> list[Exhibit]:
    return [*_groups(solution), *_utilities(solution)]


def _utilities(solution: Solution) -> list[Exhibit]:
    """Minus the cost of vaccinating (U_v), of not (U_s), and on average (U), as everyone's coverage rises."""
    game, scan, scenario = solution.game, solution.scan, solution.game.scenario
    if has_many_states(scenario) or (scenario.model.ageing and scenario.group_count > MANY_BANDS):
        positions, first = np.unique(scan.positions, return_index=True)
        outcome = scan.outcome[first]
    else:
        positions = np.union1d(np.linspace(0, 1, 101 if len(game.free) <= 3 else 21), scan.positions)
        outcome = game.at(scan.coverage(positions), own=False, slope=False)
    name = open_decisions(scenario)[0]
    columns = {
        key: value for key, value in overall(scenario, outcome.coverage).items() if key in open_decisions(scenario)
    }
    for key, choice in (("U_v", game.upper), ("U_s", game.lower)):
        columns[key] = -game.deviation(np.tile(choice, (len(positions), 1)), outcome)[:, Tally.PERCEIVED] @ game.weights
    columns["U"] = -outcome.cost
    labels = {"U_v": "U_v, vaccinating", "U_s": "U_s, not vaccinating", "U": "U, everyone on average"}
    marks = {}
    if len(game.free) == 1:
        for n, coverage in enumerate(solution.nash.outcome.coverage, 1):
            marks["Nash" + (f" {n}" if len(solution.nash.outcome) > 1 else "")] = overall(scenario, coverage)[name]
        marks["optimum"] = overall(scenario, solution.social.coverage[0])[name]
    panel = Panel(
        decision_label(scenario, name) + ("" if len(game.free) == 1 else ", all choices rising together"),
        money_label(scenario, f"utility (minus cost {game.per})"),
        [Series(label, columns[name], columns[key]) for key, label in labels.items()],
        marks=marks,
        percent="" if scenario.model.is_rate(name) else "x",
    )
    title = "Utility against coverage"
    return [Chart("utilities", title, [panel]), Table("utilities", title, columns, brief=False)]


def _groups(solution: Solution) -> list[Exhibit]:
    scenario, voluntary = solution.game.scenario, solution.voluntary
    if not (scenario.groups and chosen_by_group(scenario)):
        return []
    cases = {"Nash equilibrium": solution.nash.outcome.coverage[voluntary]} if voluntary is not None else {}
    cases["social optimum"] = solution.social.coverage[0]
    panels = [
        Panel(
            "group",
            decision_label(scenario, name),
            [
                Series(case, scenario.groups.names, flat[scenario.layout.places(name)], "bars")
                for case, flat in cases.items()
            ],
            percent="" if scenario.model.is_rate(name) else "y",
        )
        for name in chosen_by_group(scenario)
    ]
    return [Chart("groups", "Coverage by group", panels)]
