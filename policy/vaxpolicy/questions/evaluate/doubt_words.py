"""The draws of an evaluation in sentences and warnings."""

import numpy as np

from vaxpolicy.economics.information import FEWEST_DRAWS
from vaxpolicy.questions.evaluate.doubt import Doubt
from vaxpolicy.questions.wording import counted, money, parameter_label, percent


def sentences(doubt: Doubt) -> list[str]:
    data, draws = doubt.data, counted(doubt.solved.sum(), "draw")
    if doubt.benefits is None:
        return [f"Over {draws}, the acceptability curve shows which strategy is best at each value of a QALY."]
    best = data["expected"]["best"]
    chance = data["expected"]["strategies"][doubt.found.names.index(best)]["chance_best"]
    text = f"Over {draws}, '{best}' has the most expected net benefit, and is best in {percent(chance)} of them."
    likeliest = max(data["expected"]["strategies"], key=lambda own: own["chance_best"])
    if likeliest["chance_best"] > chance:
        text += (
            f" '{likeliest['name']}' is best more often ({percent(likeliest['chance_best'])}), but is worse on average."
        )
    if not data["evpi"] > 0:
        return [f"{text} Knowing the parameters exactly would not change the choice."]
    text += f" Knowing every parameter would be worth {money(doubt.scenario, data['evpi'])} (EVPI)"
    name, worth = max(data["evppi"].items(), key=lambda item: np.nan_to_num(item[1]))
    most = f"; the most valuable one alone, {parameter_label(doubt.scenario, name)}, {money(doubt.scenario, worth)}."
    return [text + (most if worth > 0 and len(data["evppi"]) > 1 else ".")]


def warnings(doubt: Doubt) -> list[str]:
    texts, expected = list(doubt.spec.notes), doubt.data["expected"]["best"]
    if (
        doubt.found.best is not None
        and doubt.found.frontier.twin[doubt.found.names.index(expected)] != doubt.found.best
    ):
        texts.append(
            f"The study's own values favour '{doubt.found.names[doubt.found.best]}', but on average over the draws "
            f"'{expected}' is better. A decision under uncertainty should go by the latter."
        )
    if doubt.benefits is not None and doubt.solved.sum() < FEWEST_DRAWS:
        texts.append(f"The worth of knowing each parameter alone (EVPPI) needs at least {FEWEST_DRAWS} draws.")
    if not doubt.solved.all():
        first = int(np.argmin(doubt.solved))
        texts.append(
            f"{doubt.data['failed']:,} of {doubt.spec.draws:,} draws failed, and are left out for every strategy. "
            f"The first is draw {first + 1}: {doubt.results['causes'][first]}"
        )
    return texts
