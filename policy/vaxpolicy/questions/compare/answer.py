"""What people choose, what is best, and the subsidy between them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from vaxpolicy.arrays import Array
from vaxpolicy.definition.options.verbs import CompareOptions
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.dynamics import TROUGH
from vaxpolicy.epidemic.kinds import require_valid
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.base import Game, Outcome
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.optima.herd import thresholds
from vaxpolicy.game.scan import COARSE, Line
from vaxpolicy.game.solution import Solution, solve
from vaxpolicy.questions.answer import Answer, Exhibit, Table
from vaxpolicy.questions.compare.exhibits import further_exhibits
from vaxpolicy.questions.compare.horizon import judged_over
from vaxpolicy.questions.compare.words import about_thresholds, headlines, sentences
from vaxpolicy.questions.wording import by_group, chosen_by_group, keyed, money_label, open_decisions, overall


def plan(study: Study, options: CompareOptions) -> Callable[[], Answer]:
    options.refuse_unknown_keys()
    scenario = judged_over(study.require_scenario("compare"), options)
    require_valid(scenario)
    game = game_for(scenario)
    ignored = [name for name in open_decisions(scenario) if name in (study.overrides or ()) and not scenario.over]
    warnings = [f"The value set for {name} is not used: compare solves for it." for name in ignored]
    if not game.has_costs:
        return lambda: _thresholds_alone(study, game, warnings)
    return lambda: _describe(study, solve(game), warnings)


def _thresholds_alone(study: Study, game: Game, warnings: list[str]) -> Answer:
    """All that a model which repeats can say without a horizon."""
    scenario, limits = game.scenario, thresholds(Line(game, points=COARSE))
    r0 = game.r_at(scenario.least_coverage)
    data = {"r0": r0, "herd_immunity": keyed(scenario, limits.herd_immunity)}
    words = [
        about_thresholds(game, r0, limits, None),
        "The model repeats, so this is the R of its cycle. What people choose, and what is best, depend on the "
        "horizon: add --over T.",
    ]
    return Answer(study.title, words, data, [], limits.checks, warnings, [scenario])


def _describe(study: Study, solution: Solution, warnings: list[str]) -> Answer:
    game, scenario = solution.game, solution.game.scenario
    data = _data(solution)
    if (now := game.reproduction_now(game.lower)) is not None:
        data["r_at_start"] = now
    cases, differing = _cases(solution), list[str]()
    if scenario.uptake:
        from vaxpolicy.questions.uptake import uptake_data, uptake_sentences

        data, differing = data | uptake_data(game), uptake_sentences(game)
    exhibits: list[Exhibit] = [_summary(solution, cases), *([_by_group(solution)] if chosen_by_group(scenario) else [])]

    def more() -> list[Exhibit]:
        from vaxpolicy.questions.compare.slider import cost_slider

        return [*further_exhibits(solution), *cost_slider(solution, study.workers)]

    words = sentences(solution, data.get("r_at_start")) + differing
    troughs = [text for text in solution.warnings if text.startswith(TROUGH)]
    warnings = [*(text for text in solution.warnings if text not in troughs[1:]), *warnings]
    if scenario.moving:
        from vaxpolicy.questions.moving import swings

        stabilities, unstable = swings(game, solution.nash.outcome.coverage)
        data["nash"] = [own | {"adjustment": found} for own, found in zip(data["nash"], stabilities)]
        warnings += unstable
    if scenario.model.ageing and game.is_steady:
        from vaxpolicy.questions.compare.ages import age_findings

        ages = age_findings(solution.scan, cases)
        data, words = data | ages.data, words + ages.sentences
        exhibits, warnings = exhibits + ages.exhibits, warnings + ages.warnings
    found = Answer(study.title, words, data, exhibits, solution.checks, warnings, [scenario], more=more)
    return replace(found, headlines=headlines(solution))


def _data(solution: Solution) -> dict[str, Any]:
    scenario, nash = solution.game.scenario, solution.nash

    def named(coverage: Array | None) -> Any:
        return keyed(scenario, coverage)

    def listed(found: Any) -> list[dict[str, Any]]:
        return [
            {
                "coverage": named(found.outcome.coverage[n]),
                "stable": found.stable[n],
                "cost": found.outcome.cost[n],
                "up_to": named(found.up_to[n]) if (found.up_to[n] != found.outcome.coverage[n]).any() else None,
                "regret": found.regret[n, 0] if scenario.model.ageing else by_group(scenario, found.regret[n]),
            }
            for n in range(len(found.outcome))
        ]

    return {
        "r0": solution.r0,
        "herd_immunity": named(solution.limits.herd_immunity),
        "elimination": named(solution.limits.elimination),
        "nash": listed(nash),
        "social": {"coverage": named(solution.social.coverage[0]), "cost": solution.social.cost[0]},
        "price_of_anarchy": solution.price_of_anarchy,
        "subsidy": named(solution.subsidy),
        "subsidy_works": solution.subsidy_works,
        "worse_under_subsidy": listed(solution.survivors),
        "cost_per": solution.game.per,
    }


def _cases(solution: Solution) -> list[tuple[str, Outcome]]:
    game, limits = solution.game, solution.limits
    cases: list[tuple[str, Outcome]] = [
        ("least coverage" if game.lower.any() else "no vaccination", game.at(game.lower))
    ]
    for n, stable in enumerate(solution.nash.stable):
        cases.append(("Nash equilibrium" + ("" if stable else " (unstable)"), solution.nash.outcome[[n]]))
    cases.append(("social optimum", solution.social))
    if limits.herd_immunity is not None:
        cases.append(("herd immunity", game.at(limits.herd_immunity, own=False, slope=False)))
    if limits.elimination is not None and limits.differ:
        cases.append(("elimination", game.at(limits.elimination, own=False, slope=False)))
    return cases


def _summary(solution: Solution, cases: list[tuple[str, Outcome]]) -> Table:
    game, scenario, rows = solution.game, solution.game.scenario, []
    for name, outcome in cases:
        row = {"case": name, **overall(scenario, outcome.coverage[0]), "R": game.r_at(outcome.coverage[0])}
        rows.append(row | {money_label(scenario, f"cost {game.per}"): outcome.cost[0]} | _in_people(solution, outcome))
    return Table.of_rows("comparison", "Coverages compared", rows, percent=_shares(scenario))


def _in_people(solution: Solution, outcome: Outcome) -> dict[str, float]:
    game, population = solution.game, solution.game.scenario.population
    if not population:
        return {}
    totals = game.head_counts(outcome)[0] @ game.sizes * population
    suffix = f" per {game.model.time_unit}" if game.is_steady else ""
    return {"doses" + suffix: totals[Tally.DOSES], "infections" + suffix: totals[Tally.INFECTIONS]}


def _shares(scenario: Scenario) -> list[str]:
    return [name for name in scenario.model.decisions if not scenario.model.is_rate(name)]


def _by_group(solution: Solution) -> Table:
    scenario, voluntary = solution.game.scenario, solution.voluntary
    assert scenario.groups
    is_counted = scenario.groups.has_census or scenario.population
    sizes = {"people": scenario.groups.population} if is_counted else {"share of people": scenario.weights}
    columns: dict[str, Any] = {"group": scenario.groups.names, **sizes}
    cases: dict[str, Any] = {
        "Nash": None if voluntary is None else solution.nash.outcome.coverage[voluntary],
        "optimum": solution.social.coverage[0],
        "herd immunity": solution.limits.herd_immunity,
        money_label(scenario, "subsidy"): solution.subsidy,
    }
    for case, flat in cases.items():
        for name in chosen_by_group(scenario) if flat is not None else ():
            columns[f"{case} {name}"] = flat[scenario.layout.places(name)]
    if voluntary is not None and not scenario.model.ageing:
        columns[money_label(scenario, "regret")] = solution.nash.regret[voluntary]
    shares = [f"{case} {name}" for case in ("Nash", "optimum", "herd immunity") for name in _shares(scenario)]
    return Table("groups", "By group", columns, percent=["share of people", *shares])
