"""What one person could gain by timing their own vaccination freely, on a grid far finer than the mesh.

One person does not move the epidemic, so their own amounts and cost y obey linear equations, y' = G(t, option) y.
A step multiplies y by exp(G * length), with G taken at its middle. Forward-backward sweeps from three starts
look for the cheapest options. They are a local search, so the gain found is a lower bound on the best.

Someone who ages has amounts in every band, and takes an option for the band that they are in as a step begins.
"""

from itertools import product

import numpy as np

from vaxpolicy.arrays import Array
from vaxpolicy.epidemic.flows.over_time.course import Course
from vaxpolicy.epidemic.tallies import Tally
from vaxpolicy.game.timing.campaign import Campaign, Schedule


def gain_by_cell(campaign: Campaign, schedule: Schedule, course: Course) -> Array:
    """(cell, player): what conforming in each cell loses against the best deviation. Its sum over cells is the regret.
    Sweeps backward and forward, taking the best option at each step, until nothing improves."""
    moves, cell = _transitions(campaign, schedule, course)
    steps, _, count, size, _ = moves.shape
    players, columns = np.arange(count)[:, None], np.arange(size)
    bands = campaign.scenario.group_count // count
    band = np.append(columns[:-2] % bands, [0, 0])
    same_band = (band[:, None] == band).astype(float)
    start = np.column_stack([course.start.reshape(-1, count).T, np.ones(count), np.zeros(count)])

    def taken(options: Array) -> Array:
        """(step, player, column, row), from an option for each step, player and column."""
        return np.array(moves[np.arange(steps)[:, None, None], options, players, :, columns])

    def forward(options: Array) -> Array:
        path = [start[:, None]]
        for move in taken(options):
            path.append(path[-1] @ move)
        return np.array(path)[:, :, 0]

    best = np.zeros((steps, count, size), int)
    conforming = forward(best)
    least = conforming[-1, :, -1]
    for first in (0, 1, moves.shape[1] - 1):
        options, reached = np.full(best.shape, first), np.inf
        for _ in range(12):
            path = forward(options)
            best = np.where((path[-1, :, -1] < least)[:, None], options, best)
            least = np.minimum(least, path[-1, :, -1])
            if path[-1, :, -1].sum() > reached - 1e-12 * campaign.cost_scale:
                break
            reached, worth = path[-1, :, -1].sum(), np.tile(np.eye(size)[-1], (count, 1))
            for step in reversed(range(steps)):
                candidates = (worth[:, None] @ moves[step])[:, :, 0]
                options[step] = (candidates * path[step] @ same_band).argmin(axis=0)
                worth = candidates[options[step], players, columns]
    gains, worth = np.zeros((len(schedule.levels), count)), np.tile(np.eye(size)[-1], (count, 1))
    for step, move in reversed(list(enumerate(taken(best)))):
        earlier = (move @ worth[..., None])[..., 0]
        gains[cell[step]] += (worth * conforming[step + 1] - earlier * conforming[step]).sum(axis=1)
        worth = earlier
    return gains


def _transitions(campaign: Campaign, schedule: Schedule, course: Course) -> tuple[Array, Array]:
    """(step, option, player) matrices that advance the amounts, a constant 1 and the cost, and each step's cell.
    Option 0 conforms."""
    scenario, model, count = campaign.scenario, campaign.scenario.model, campaign.scenario.group_count
    widths = np.diff(schedule.edges)
    counts = np.maximum(np.ceil(widths * campaign.pace / 0.3), 6).astype(int)
    cell = np.repeat(np.arange(len(widths)), counts)
    lengths = (widths / counts)[cell]
    middles = np.cumsum(lengths) - lengths / 2
    population = campaign.equations(schedule.levels[cell], course.states(middles), middles)
    price = schedule.prices_at(middles)[:, None]
    timed = len(campaign.timed) // count
    grid = product(np.linspace(0, 1, 5 if timed == 1 else 2), repeat=timed)
    options = [schedule.levels[cell], *(np.repeat(levels, count)[None] for levels in grid)]
    bands = count if model.ageing else 1
    size = len(model.compartments) * bands + 2
    moves = np.zeros((len(cell), len(options), count // bands, size, size))
    discounting = np.exp(-population.value(model.discount) * middles[:, None])
    for n, levels in enumerate(options):
        chooser, generator = population.choosing(scenario.layout.split(campaign.coverage(levels))), moves[:, n]
        for column, unit in enumerate(np.eye(size - 1, size - 2)):
            amounts = dict(zip(model.compartments, unit.reshape(-1, bands)))
            tallies = chooser.running_tallies(amounts)
            burden = tallies[Tally.PERCEIVED] * discounting + price * tallies[Tally.DOSES]
            for row, rate in enumerate(chooser.rates_of_change(amounts).values()):
                by_player = np.broadcast_to(rate, (len(cell), count)).reshape(len(cell), -1, bands)
                generator[:, :, row * bands : (row + 1) * bands, column] = by_player
            generator[:, :, -1, column] = (burden * campaign.cost_weights).sum(1)[:, None] if model.ageing else burden
        # The column for no amounts at all is the constant term, which every other column has picked up too.
        generator[..., :-2] -= generator[..., -2:-1]
        moves[:, n] = _exponential(generator * lengths[:, None, None, None])
    return moves, cell


def _exponential(matrices: Array) -> Array:
    """The Taylor series to the seventh power, by Horner's rule. Steps are short, so it needs no scaling."""
    identity = np.eye(matrices.shape[-1])
    series = identity + matrices / 7
    for order in range(6, 0, -1):
        series = identity + matrices @ series / order
    return series
