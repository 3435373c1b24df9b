"""What a dose is worth in each cell, by the discrete adjoint of a test person's Runge-Kutta steps.

The population's amounts go forward, x' = X(x, u), and the cost to come of being in each compartment goes backward,
w = W(w', x, u, price). CasADi differentiates one step, and a backward sweep chains the steps, which gives every exact
slope for far less than a pass for each unknown would cost.
"""

from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.system import System, compiled
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.timing.campaign import Campaign
from vaxpolicy.game.timing.stepping import runge_kutta, steps_of
from vaxpolicy.numerics.kernel import Kernel


def _equations(system: System, sizes: Array) -> tuple[Any, Any]:
    """The slope of the population beside a test population; and the dose rate, with those who could take one."""
    model, kind = system.model, system.type
    own, time, price = system.symbol(model.compartments), kind.sym("time"), kind.sym("price")
    population = system.at_time(time).given(system.amounts)
    amounts, chooser = system.named(model.compartments, own), population.choosing(system.choices)
    tallies = chooser.running_tallies(amounts)
    doses = ca.dot(population.running_tallies(system.amounts)[Tally.DOSES], kind(ca.DM(sizes)))
    # Those who age are one player, who weighs the bands. Other groups each mind their own cost.
    weights = kind(ca.DM(system.weights if model.ageing else np.ones(system.count)))
    burden = (
        tallies[Tally.PERCEIVED] * ca.exp(-system.constants.value(model.discount) * time) + price * tallies[Tally.DOSES]
    )
    rates = [
        system.stack(population.rates_of_change(system.amounts)),
        system.stack(chooser.rates_of_change(amounts)),
    ]
    state = ca.vertcat(system.state, own, kind.sym("totals", 2))
    inputs = [state, time, system.coverage, system.choice, system.parameters, price]
    slope = ca.Function("slope", inputs, [ca.vertcat(*rates, ca.dot(burden, weights), doses)])
    eligible = ca.gradient(ca.dot(chooser.running_tallies(system.amounts)[Tally.DOSES], weights), system.choice)
    return slope, ca.Function("demand", [*system.inputs, system.choice, time], [doses, eligible])


class Adjoint:
    """From a cell's controls (its levels, then its price) to its figures: for each timed choice the slope of a
    person's cost, then for each the doses that a unit of rate would give, then the doses given, then the dose
    rates as the cell opens and as it closes."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign, timed, (base, span) = campaign, campaign.timed.tolist(), campaign.span
        system = compiled(campaign.scenario.model, campaign.scenario.groups)
        slope, demand = _equations(system, campaign.scenario.weights)
        size, parameters = system.size, campaign.scenario.parameters
        state, own, worth = (ca.MX.sym(name, size) for name in ("state", "own", "worth"))
        control, choice = ca.MX.sym("control", len(timed) + 1), ca.MX.sym("choice", len(base))
        clock = ca.MX.sym("clock", 4)
        width, time, opens, closes = ca.vertsplit(clock)
        coverage = ca.MX(ca.DM(base))
        coverage[timed] += control[:-1] * span
        after = runge_kutta(slope)(ca.vertcat(state, own, 0, 0), width, time, coverage, choice, parameters, control[-1])
        to_come = ca.dot(worth, after[size:-2]) + after[-2]
        results = [after[:size], after[-1], ca.gradient(to_come, own), ca.gradient(to_come, choice)]
        deviating = ca.Function("deviating", [worth, state, control, clock, own, choice], results)
        inputs = [worth, state, control, clock]
        later, doses, earlier, by_choice = deviating(*inputs, state, coverage)
        opening, eligible = demand(state, coverage, parameters, coverage, time)
        closing, _ = demand(later, coverage, parameters, coverage, time + width)
        figures = ca.vertcat(by_choice[timed], eligible[timed] * width, doses, opens * opening, closes * closing)
        whole = ca.Function("whole", inputs, [later, earlier, figures]).expand("whole", {"cse": True})
        inputs = whole.sx_in()
        worth, state, control, clock = inputs
        later, earlier, figures = whole(*inputs)
        self._forward = ca.Function("forward", inputs[1:], [whole(0, *inputs[1:])[0]])
        self._backward = ca.Function("backward", inputs, [earlier, figures])
        present, backward = ca.vertcat(state, control), ca.vertcat(earlier, figures)
        slopes = [ca.jacobian(ca.vertcat(later, backward), present), ca.jacobian(backward, worth)]
        self._slopes = Kernel(inputs, slopes, matrices=[0, 1])
        self._mesh = lru_cache(maxsize=1)(self._on_mesh)

    def _on_mesh(self, edges: tuple[float, ...]) -> tuple[Kernel, Array, Array]:
        """Both passes as one function, the first step of each cell, and each step's clock."""
        counts, cell, widths = steps_of(self.campaign, np.array(edges))
        firsts, start, steps = np.cumsum(counts) - counts, self.campaign.idle.start, np.arange(len(cell))
        clock = np.array(
            [widths, np.cumsum(widths) - widths, np.isin(steps, firsts), np.isin(steps, firsts + counts - 1)]
        )
        controls = ca.MX.sym("controls", len(self.campaign.timed) + 1, len(counts))
        by_step, back = controls[:, cell], steps[::-1].tolist()
        states = ca.horzcat(start, self._forward.mapaccum(len(cell))(start, by_step, clock))[:, :-1]
        worths, figures = self._backward.mapaccum(len(cell))(0, states[:, back], by_step[:, back], clock[:, back])
        worths = ca.horzcat(0 * start, worths)[:, back]
        outputs = [ca.vec(values) for values in (figures[:, back], states, worths)]
        return Kernel([ca.vec(controls)], outputs), firsts, clock.T

    def _passes(self, edges: Array, controls: Array) -> list[Array]:
        passes, _, clock = self._mesh(tuple(edges))
        return [values.reshape(len(clock), -1) for values in passes(controls.reshape(1, -1))]

    def figures(self, edges: Array, controls: Array) -> Array:
        """(cell, figure)."""
        return np.add.reduceat(self._passes(edges, controls)[0], self._mesh(tuple(edges))[1])

    def slopes(self, edges: Array, controls: Array) -> Array:
        """(cell, figure, cell, control)."""
        (figures, states, worths), (_, firsts, clock) = self._passes(edges, controls), self._mesh(tuple(edges))
        (cells, width), size, count = controls.shape, states.shape[1], figures.shape[1]
        by_controls, by_state = np.zeros((cells, count, cells, width)), np.zeros((cells, count, size))
        worth_by_state, worth_by_controls = np.zeros((size, size)), np.zeros((size, 0))
        for cell, steps in reversed(list(enumerate(np.split(np.arange(len(clock)), firsts[1:])))):
            # The cell as one step. Rows: its closing state, its opening worth, its figures. Columns: its opening
            # state, its controls, and its closing worth with the closing state held still.
            chain = np.zeros((2 * size + count, 2 * size + width))
            chain[:size, :size] = np.eye(size)
            chain[size : 2 * size, :size], chain[size : 2 * size, -size:] = worth_by_state, np.eye(size)
            given = (worths[steps], states[steps], np.tile(controls[cell], (len(steps), 1)), clock[steps])
            for by_present, by_worth in zip(*(matrices[::-1] for matrices in self._slopes(*given))):
                moved = chain[:, :size] @ by_present[:size]
                chain[:, :size] = 0
                chain[:, : size + width] += moved
                through_worth = by_worth @ chain[size : 2 * size]
                chain[size : 2 * size] = 0
                chain[size:] += through_worth
                chain[size:, : size + width] += by_present[size:]
            later = by_state[cell + 1 :] @ chain[:size, : size + width]
            by_state[cell + 1 :], by_controls[cell + 1 :, :, cell] = later[..., :size], later[..., size:]
            onward = np.hstack([chain[size:, size:-size], chain[size:, -size:] @ worth_by_controls])
            worth_by_state, by_state[cell] = chain[size : 2 * size, :size], chain[2 * size :, :size]
            worth_by_controls, by_controls[cell, :, cell:] = onward[:size], onward[size:].reshape(count, -1, width)
        return by_controls
