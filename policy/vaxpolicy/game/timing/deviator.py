"""What one person could gain by timing their own vaccination freely, on a grid far finer than the mesh.

One person does not move the epidemic, so their own amounts and cost y obey linear equations, y' = G(t, option) y.
A step multiplies y by exp(G * length), with G taken at its middle. Forward-backward sweeps from three starts
look for the cheapest options. They are a local search, so the gain found is a lower bound on the best.
"""

from itertools import product

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.equations import by_name, equations_at
from vaxpolicy.epidemic.flows.over_time.course import Course
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.timing.campaign import Campaign, Schedule


def gain_by_cell(campaign: Campaign, schedule: Schedule, course: Course) -> Array:
    """(cell, group): what conforming in each cell loses against the best deviation. Its sum over cells is the regret.
    Sweeps backward and forward, taking the best option at each step, until nothing improves."""
    moves, cell = _transitions(campaign, schedule, course)
    steps, _, count, size, _ = moves.shape
    groups = np.arange(count)
    start = np.column_stack([course.start.reshape(-1, count).T, np.ones(count), np.zeros(count)])

    def forward(options: Array) -> Array:
        path = [start]
        for step in range(steps):
            path.append(np.einsum("gij,gj->gi", moves[step, options[step], groups], path[-1]))
        return np.array(path)

    best = np.zeros((steps, count), int)
    conforming = forward(best)
    least = conforming[-1, :, -1]
    for first in (0, 1, moves.shape[1] - 1):
        options, reached = np.full((steps, count), first), np.inf
        for _ in range(12):
            path = forward(options)
            best = np.where(path[-1, :, -1] < least, options, best)
            least = np.minimum(least, path[-1, :, -1])
            if path[-1, :, -1].sum() > reached - 1e-12 * campaign.cost_scale:
                break
            reached, worth = path[-1, :, -1].sum(), np.tile(np.eye(size)[-1], (count, 1))
            for step in reversed(range(steps)):
                candidates = np.einsum("gi,ogij->ogj", worth, moves[step])
                options[step] = np.einsum("ogj,gj->og", candidates, path[step]).argmin(axis=0)
                worth = candidates[options[step], groups]
    gains, worth = np.zeros((len(schedule.levels), count)), np.tile(np.eye(size)[-1], (count, 1))
    for step in reversed(range(steps)):
        earlier = np.einsum("gi,gij->gj", worth, moves[step, best[step], groups])
        gains[cell[step]] += (worth * conforming[step + 1] - earlier * conforming[step]).sum(axis=1)
        worth = earlier
    return gains


def _transitions(campaign: Campaign, schedule: Schedule, course: Course) -> tuple[Array, Array]:
    """(step, option, group) matrices that advance the amounts, a constant 1 and the cost, and each step's cell.
    Option 0 conforms."""
    scenario, model, count = campaign.scenario, campaign.scenario.model, campaign.scenario.group_count
    widths = np.diff(schedule.edges)
    counts = np.maximum(np.ceil(widths * campaign.pace / 0.3), 6).astype(int)
    cell = np.repeat(np.arange(len(widths)), counts)
    lengths = (widths / counts)[cell]
    middles = np.cumsum(lengths) - lengths / 2
    population = equations_at(scenario, campaign.coverage(schedule.levels)[cell], course.states(middles))
    price = schedule.prices_at(middles)[:, None]
    timed = len(campaign.timed) // count
    grid = product(np.linspace(0, 1, 5 if timed == 1 else 2), repeat=timed)
    options = [schedule.levels[cell], *(np.repeat(levels, count)[None] for levels in grid)]
    size = len(model.compartments) + 2
    generators = np.zeros((len(cell), len(options), count, size, size))
    discounting = np.exp(-population.value(model.discount) * middles[:, None])
    for n, levels in enumerate(options):
        chooser = population.choosing(by_name(model.decisions, campaign.coverage(levels), count))
        for column, unit in enumerate(np.eye(size - 1, size - 2)):
            amounts = dict(zip(model.compartments, unit))
            tallies = chooser.running_tallies(amounts)
            rates = [
                *chooser.rates_of_change(amounts).values(),
                0,
                tallies[Tally.PERCEIVED] * discounting + price * tallies[Tally.DOSES],
            ]
            for row, rate in enumerate(rates):
                generators[:, n, :, row, column] = rate
    # The column for no amounts at all is the constant term, which every other column has picked up too.
    generators[..., :-2] -= generators[..., -2:-1]
    generators *= lengths[:, None, None, None, None]
    return _exponential(generators), cell


def _exponential(matrices: Array) -> Array:
    """The Taylor series to the seventh power, by Horner's rule. Steps are short, so it needs no scaling."""
    identity = np.eye(matrices.shape[-1])
    series = identity + matrices / 7
    for order in range(6, 0, -1):
        series = identity + matrices @ series / order
    return series
