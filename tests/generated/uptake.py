"""Gives a model's people private costs, and holds the subsidy for a target against the reference's own gains."""

import tomllib

from scipy.special import logit

from .ages_and_time.generator import FIRST_SEED
from .equations import PAID, PERCEIVED

REFUSERS, OBSERVED, TARGET = 0.05, 0.3, 0.45  # the last two of the decision's range


def applies(judge):
    return judge.model.seed < FIRST_SEED and len(judge.model.decisions) == 1


def level(judge, fraction):
    return float(judge.game.coverage(fraction)[0, 0])


def spread(judge):
    return 0.2 * float(judge.money)


def study(path, judge):
    given = tomllib.loads(path.read_text("utf-8")) if path.name != "model.toml" else {}
    (name,) = judge.model.decisions
    own = {"spread": spread(judge), "refusers": REFUSERS, "observed": level(judge, OBSERVED)}
    asked = {"uptake": {name: own}, "incentive": {"target": level(judge, TARGET)}}
    return given | {"model": path.with_name("model.toml")} | asked


def indifferent_mean(judge, coverage):
    """By group, the mean private cost at which the last person to vaccinate gains nothing by it."""
    (decision,) = judge.model.decisions.values()
    nobody, everybody = (0, 1) if decision.is_share else (decision.low, decision.high)
    taken = (coverage[:, 0] - nobody) / (everybody - nobody) / (1 - REFUSERS)
    (outcome,) = judge.game.outcomes([coverage], points=0)
    more = outcome.tallies[2] - outcome.tallies[1]
    return -more[:, PERCEIVED] / more[:, PAID] - spread(judge) * logit(taken)
