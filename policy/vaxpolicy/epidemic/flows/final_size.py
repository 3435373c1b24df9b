"""The final-size equations, derived from the flows of any model that has them.

They exist when people leave susceptible compartments only by infection, at rates proportional to
the infected, and move on from there at constant rates without ever becoming susceptible again.

With S the starting amounts in those compartments (the sources) and I those of the infected (the seeds), the
cumulative hazards h satisfy

    h = from_seed I + from_infection (S (1 - exp(-h))),

and a share 1 - exp(-h) of each source is infected. Newton's method solves this from above, starting at the hazards
that infecting everyone would cause. No time course is integrated, and slopes cost one more linear solve.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Groups
from vaxpolicy.epidemic.flows.equations import Equations, by_name, numpy_arithmetic
from vaxpolicy.numerics.linear import solve_rows

LAST_STEP = 1e-8
"""Newton's method stops after a step this small, relative to the hazard."""
OVERSHOOT = 1e-9
"""A step that ends below zero by more than this share of the hazard restarts the search from above."""
LINEARITY = 1e-11
"""How closely infection must be proportional to the infected. Keeps these equations from models they do not fit."""
WORST_CONDITION = 1e12
"""Of the rates of leaving the infected stages. Beyond it, some stage is as good as never left."""


@dataclass(frozen=True)
class FinalSize:
    """Arrays start with the row of parameters. Hazards run through the groups of each source in turn."""

    sources: list[int]
    infected: list[int]
    from_seed: Array
    """The cumulative hazard that one initially infected person causes."""
    from_infection: Array
    """The cumulative hazard that one infection from each source causes."""
    per_seed: Array
    """(row, tally, infected compartment, group): what someone initially infected runs up."""
    per_infection: Array
    """(row, tally, source, group)."""

    def hazards(self, start: Array, rows: Array, guess: Array | None = None) -> Array:
        """Cumulative hazards, given starting amounts of shape (n, compartment, group)."""
        susceptible = start[:, self.sources].reshape(len(start), -1)
        seeded = _apply(self.from_seed, rows, start[:, self.infected].reshape(len(start), -1))
        reached = self._reached(seeded, susceptible, rows)
        ceiling = seeded + _apply(self.from_infection, rows, susceptible * reached)
        hazards = ceiling.copy() if guess is None else np.where(guess > 0, np.minimum(guess, ceiling), ceiling)
        which = np.arange(len(start))
        # Small nudges of one solved point can share its Jacobian.
        shared = (
            guess is not None and len(start) > 1 and len(self.from_seed) == 1 and np.ptp(start, axis=0).max() < 1e-5
        )
        for turn in range(200):
            now, left = hazards[which], susceptible[which]
            excess = now - seeded[which] + _apply(self.from_infection, rows[which], left * np.expm1(-now))
            if shared and turn < 3:
                step = solve_rows(self.linearised(now[:1], (left * reached[which])[:1], rows[:1]), excess.T[None])[0].T
            else:
                step = solve_rows(self.linearised(now, left * reached[which], rows[which]), excess)
            # From above, Newton's method falls steadily to the root; a poor guess overshoots below zero.
            lost = (now - step < -OVERSHOOT * now).any(axis=1, keepdims=True)
            hazards[which] = np.where(lost, ceiling[which], np.clip(now - step, 0, ceiling[which]))
            which = which[(np.abs(step) > LAST_STEP * now + 1e-300).any(axis=1)]
            if not which.size:
                return hazards
        hazards[which] = np.nan
        return hazards

    def _reached(self, seeded: Array, susceptible: Array, rows: Array) -> Array:
        """Infection never reaches a group that is cut off from every seed, whatever its R."""
        reached = seeded > 0
        while not reached.all():
            further = reached | (_apply(self.from_infection, rows, susceptible * reached) > 0)
            if (further == reached).all():
                break
            reached = further
        return reached

    def linearised(self, hazards: Array, susceptible: Array, rows: Array) -> Array:
        """The Jacobian of the equations in the hazards."""
        spread = self.from_infection if len(self.from_infection) == 1 else self.from_infection[rows]
        return np.eye(hazards.shape[1]) - spread * (susceptible * np.exp(-hazards))[:, None, :]

    def tallies(self, start: Array, hazards: Array, rows: Array) -> Array:
        """(n, ..., tally, group), for starting amounts of shape (n, ..., compartment, group)."""
        risk = -np.expm1(-hazards).reshape(len(start), 1, len(self.sources), -1)
        of_seeds = np.einsum("ntcg,n...cg->n...tg", self.per_seed[rows], start[..., self.infected, :])
        of_infections = np.einsum("ntcg,n...cg->n...tg", self.per_infection[rows] * risk, start[..., self.sources, :])
        return of_seeds + of_infections

    def hazard_slopes(self, start: Array, hazards: Array, rows: Array, moves: Array) -> Array:
        """(n, move, hazard): how the hazards respond to each move (n, move, compartment, group) of the start."""
        shape = (*moves.shape[:2], -1)
        infections = moves[:, :, self.sources].reshape(shape) * -np.expm1(-hazards)[:, None]
        direct = self.from_infection[rows] @ infections.transpose(0, 2, 1)
        direct += self.from_seed[rows] @ moves[:, :, self.infected].reshape(shape).transpose(0, 2, 1)
        susceptible = start[:, self.sources].reshape(len(start), -1) * (hazards > 0)
        return solve_rows(self.linearised(hazards, susceptible, rows), direct).transpose(0, 2, 1)

    def indirect_worth(self, start: Array, hazards: Array, rows: Array, weights: Array, tally: int) -> Array:
        """What one more person in each starting compartment adds to a tally by infecting others."""
        count = len(start)
        susceptible = start[:, self.sources].reshape(count, -1)
        direct = (self.per_infection[rows, tally] * weights).reshape(count, -1) * susceptible * np.exp(-hazards)
        worth = solve_rows(self.linearised(hazards, susceptible * (hazards > 0), rows).transpose(0, 2, 1), direct)
        result = np.zeros(start.shape)
        by_source = _apply(self.from_infection.transpose(0, 2, 1), rows, worth) * -np.expm1(-hazards)
        result[:, self.sources] = by_source.reshape(count, len(self.sources), -1)
        by_seed = _apply(self.from_seed.transpose(0, 2, 1), rows, worth)
        result[:, self.infected] = by_seed.reshape(count, len(self.infected), -1)
        return result


def _apply(matrices: Array, rows: Array, vectors: Array) -> Array:
    return vectors @ matrices[0].T if len(matrices) == 1 else np.einsum("nij,nj->ni", matrices[rows], vectors)


def _has_the_shape(model: Model, sources: list[str]) -> bool:
    if model.campaigns or model.reads_the_clock or any(flow.at_age is not None for flow in model.flows):
        return False
    varying = (*model.compartments, *model.decisions)
    mixed = [name for name, e in model.definitions.items() if e.mixes]
    for flow in model.flows:
        fixed = [flow.cost, flow.perceived_cost]
        if flow.is_share:
            for e in filter(None, (*fixed, flow.amount, *model.initial.values())):
                if e.mixes or model.reads(e, (*model.compartments, *mixed)):
                    return False
            continue
        if flow.source in model.infected:
            fixed.append(flow.amount)
        elif flow.source is None or flow.kind != "infection" or model.reads(flow.amount, model.decisions):
            return False
        if flow.target in sources or any(model.reads(e, varying) for e in fixed):
            return False
    return not model.horizon and all(
        name in model.infected and not model.reads(e, varying) for name, e in model.cost_per_time.items()
    )


def final_size(model: Model, groups: Groups | None, parameters: Array, initial: Array) -> FinalSize | None:
    """The equations for each row of parameters, or None where the model has none."""
    sources = list(dict.fromkeys(f.source for f in model.rate_flows if f.source and f.source not in model.infected))
    if not sources or not _has_the_shape(model, sources):
        return None
    rows, count, stages = len(parameters), len(groups.names) if groups else 1, len(model.infected)
    constants = Equations(model, numpy_arithmetic(groups), by_name(model.parameters, parameters[:, None], count))
    if np.any(constants.value(model.discount) != 0):
        return None
    sizes = by_name(model.compartments, initial[:, None], count)

    def equations_at(infected: Array, keeper: int = 0, surviving: float = 1.0) -> Equations:
        """With these infected amounts, and the rest of each population in one uninfected compartment."""
        state: dict[str, Any] = dict.fromkeys(model.compartments, np.zeros(1)) | by_name(
            model.infected, infected, count
        )
        for names in model.populations:
            if well := [name for name in names if name not in model.infected]:
                rest = sum(sizes[n] - state[n] for n in names)
                state[well[keeper % len(well)]] = rest if names in model.closed_populations else surviving * rest
        return constants.given(state | {name: d.value for name, d in model.decisions.items()})

    def spread(value: Array, probes: int = 1) -> Array:
        return np.broadcast_to(value, (rows, probes, count))

    units = equations_at(np.eye(stages * count)[None])
    trial = 10.0 ** np.arange(-3, 1)[:, None] * (0.5 + 0.4 * np.sin(np.arange(stages * count) + 1.0))
    # Deaths shrink a population, and a force that divides by its size is then not linear.
    trials = [equations_at(trial[None], keeper, 0.7) for keeper in range(len(model.compartments) - stages)]
    leaving = [flow for flow in model.rate_flows if flow.source in sources]
    slopes = [spread(units.value(flow.amount), stages * count) for flow in leaving]
    totals = {s: np.sum([slope for f, slope in zip(leaving, slopes) if f.source == s], axis=0) for s in sources}
    entry = np.zeros((rows, count, stages, len(sources)))
    tally_count = len(units.running_tallies(dict.fromkeys(model.compartments, 0)))
    on_infection = np.zeros((rows, tally_count, len(sources), count))
    for flow, slope in zip(leaving, slopes):
        assert flow.source and flow.target
        total = totals[flow.source]
        share = slope.sum(axis=1, keepdims=True) / (total.sum(axis=1, keepdims=True) + 1e-300)
        proportional = np.allclose(slope, share * total, rtol=LINEARITY, atol=0)
        linear = all(np.allclose(e.value(flow.amount), trial @ slope, rtol=LINEARITY, atol=0) for e in trials)
        if not (proportional and linear):
            return None
        entry[:, :, model.infected.index(flow.target), sources.index(flow.source)] += share[:, 0]
        for n, tally in enumerate(units.tallies([flow], [share])):
            on_infection[:, n, sources.index(flow.source)] += spread(tally)[:, 0]

    losses, while_ill = np.zeros((rows, count, stages, stages)), np.zeros((rows, tally_count, stages, count))
    nobody = equations_at(np.zeros((1, 1, stages * count)))
    for column, name in enumerate(model.infected):
        one = dict.fromkeys(model.compartments, 0) | {name: 1}
        change = nobody.rates_of_change(one)
        losses[..., column] = -np.stack([spread(change[other])[:, 0] for other in model.infected], axis=-1)
        while_ill[:, :, column] = np.stack([spread(t)[:, 0] for t in nobody.running_tallies(one)], axis=1)
    if not np.isfinite(losses).all() or (np.linalg.cond(losses) > WORST_CONDITION).any():
        return None
    # stay[..., i, j] is the time spent in stage i by someone who starts in stage j.
    stay = np.linalg.inv(losses)
    # Indices: r row, t tally, s and u sources, i and j stages, g and h groups.
    hazard = np.stack([totals[s] for s in sources], axis=1).reshape(rows, -1, stages, count, count)
    from_seed = np.einsum("rsihg,rhij->rsgjh", hazard, stay)
    per_seed = np.einsum("rtig,rgij->rtjg", while_ill, stay)
    size = len(sources) * count
    return FinalSize(
        sources=[model.compartments.index(name) for name in sources],
        infected=[model.compartments.index(name) for name in model.infected],
        from_seed=from_seed.reshape(rows, size, -1),
        from_infection=np.einsum("rsgjh,rhju->rsguh", from_seed, entry).reshape(rows, size, size),
        per_seed=per_seed,
        per_infection=on_infection + np.einsum("rtjg,rgju->rtug", per_seed, entry),
    )
