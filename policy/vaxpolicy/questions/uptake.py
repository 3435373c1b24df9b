"""What answers say about people who differ."""

from dataclasses import replace
from typing import Any

import numpy as np

from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.kinds import kind_of
from vaxpolicy.game.base import Game
from vaxpolicy.game.kinds.differing import DifferingGame
from vaxpolicy.game.private_costs import settled
from vaxpolicy.questions.wording import keyed, money, overall, percent


def uptake_data(game: Game) -> dict[str, Any]:
    if not isinstance(game, DifferingGame):
        return {}
    means, spreads = (keyed(game.scenario, values[0]) or {} for values in (game.private.mean, game.private.spread))
    return {"uptake": {name: {"mean": means[name], "spread": spreads[name]} for name in game.scenario.uptake}}


def uptake_sentences(game: Game) -> list[str]:
    if not isinstance(game, DifferingGame):
        return []
    scenario, texts = game.scenario, []
    means, spreads = overall(scenario, game.private.mean[0]), overall(scenario, game.private.spread[0])
    for name, own in scenario.uptake.items():
        parts = []
        if means[name] or spreads[name]:
            anchor = ", which explains the coverage observed," if own.observed else ""
            source = "estimated from prices" if own.responses else "assumed"
            mean, spread = (money(scenario, values[name], 3) for values in (means, spreads))
            kind = "real costs" if own.real else "only beliefs"
            parts.append(f"private costs of a dose average {mean}{anchor} with a spread of {spread} ({source})")
            parts.append(f"they are {kind}")
        if any(own.refusers):
            refusing = np.average(own.refusers, weights=game.sizes if len(own.refusers) > 1 else None)
            parts.append(f"{percent(refusing)} always refuse")
        text = "; ".join(parts)
        texts += (
            [f"For {name}, {text}." if len(scenario.model.decisions) > 1 else f"{text[0].upper()}{text[1:]}."]
            if text
            else []
        )
    return texts


def with_true_beliefs(game: Game) -> Scenario | None:
    """With a dose seen at its true cost: no perceived one, and no mean private cost that is only a belief. None if
    it is seen so already."""
    scenario = settled(game.scenario, game.private) if isinstance(game, DifferingGame) else game.scenario
    uptake = {
        n: own if own.real else replace(own, mean=(0.0,) * len(own.refusers)) for n, own in scenario.uptake.items()
    }
    model = kind_of(scenario.model).with_doses_seen_truly(scenario.model)
    return (
        None if (model, uptake) == (scenario.model, scenario.uptake) else replace(scenario, model=model, uptake=uptake)
    )
