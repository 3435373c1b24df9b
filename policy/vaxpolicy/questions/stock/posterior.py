"""The stock over the draws of a fit."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.definition.study.stock import Logistics
from vaxpolicy.definition.study.study import Study
from vaxpolicy.epidemic.kinds import faults, in_shares
from vaxpolicy.errors import NoAnswerError
from vaxpolicy.game.kinds.choice import game_for
from vaxpolicy.game.optima.herd import thresholds
from vaxpolicy.game.scan import COARSE, Line
from vaxpolicy.questions.answer import Answer
from vaxpolicy.questions.wording import counted, percent
from vaxpolicy.supply.doses import order_for, period_of


def herd_chunk(scenario: Scenario, columns: dict[str, Array]) -> dict[str, Array]:
    """Vaccinations for each person: infinite where herd immunity is out of reach, and NaN where a search failed."""
    parameters = scenario.parameter_rows(columns)
    doses, unsound = np.full(len(parameters), np.nan), faults(scenario, parameters)
    rows = np.array([row for row in range(len(parameters)) if row not in unsound], int)
    if len(game_for(scenario).free) == 1 and rows.size and not scenario.reshapes_ages(parameters):
        game = game_for(scenario, parameters[rows])
        line = Line(game, points=COARSE)
        reached = np.flatnonzero(~np.isnan(line.herd_immunity))
        doses[rows] = np.where(line.failed, np.nan, np.inf)
        if reached.size:
            doses[rows[reached]] = game.herd_doses(line.coverage(line.herd_immunity[reached]), reached) @ game.sizes
        return {"doses": doses}
    for row in rows:
        with suppress(NoAnswerError):
            game = game_for(in_shares(scenario.with_row(parameters[row])))
            herd = thresholds(Line(game, points=COARSE)).herd_immunity
            doses[row] = np.inf if herd is None else game.total_herd_doses(herd)
    return {"doses": doses}


def with_interval(
    answer: Answer,
    scenario: Scenario,
    logistics: Logistics,
    study: Study,
    work: Callable[..., dict[str, Array]],
    *more: Array,
) -> Answer:
    """`work` gives the vaccinations for each person in a chunk of draws."""
    from vaxpolicy.questions.uncertainty.batches import in_chunks
    from vaxpolicy.questions.uncertainty.sampling import drawn_columns, study_uncertainty

    columns = drawn_columns(study_uncertainty(study, scenario, study.document.table("uncertainty")))
    shares = np.concatenate(
        [chunk["doses"] for chunk in in_chunks(work, scenario, columns, study.workers, "stock", *more)]
    )
    solved, (factor, period) = np.sort(shares[~np.isnan(shares)]), period_of(scenario.model)
    if not solved.size:
        raise NoAnswerError(f"{study.name}: the search for the stock failed in every draw of the fit.")
    ends = np.quantile(solved, (0.025, 0.5, 0.95, 0.975), method="inverted_cdf") * factor * (scenario.population or 1)
    low, median, safe, high = (order_for(people, logistics).doses if np.isfinite(people) else None for people in ends)
    out_of_reach = float(np.mean(np.isinf(solved)))
    interval = {"low": low, "median": median, "high": high, "enough_in_95": safe, "chance_out_of_reach": out_of_reach}
    text = (
        f"In {percent(out_of_reach)} of the draws of the fit, no stock reaches herd immunity." if out_of_reach else ""
    )
    if low is not None and safe is not None:
        top = "more than any stock can give" if high is None else f"{high:,}"
        text = (
            f"Over {counted(len(solved), 'draw')} of the fit, the need runs from {low:,} to {top} doses{period} (95% "
            f"interval), and {safe:,} are enough in 95% of them. {text}"
        )
    failed = [f"The search for the stock failed in {len(shares) - len(solved):,} draws, which are left out."]
    return replace(
        answer,
        sentences=[*answer.sentences[:2], text.strip(), *answer.sentences[2:]],
        headlines=[*answer.headlines, f"To be 95% sure of having enough, stock {safe:,} doses{period}."]
        if safe and answer.headlines
        else answer.headlines,
        data={**answer.data, "interval": interval},
        warnings=[*answer.warnings, *(failed if len(solved) < len(shares) else [])],
    )
