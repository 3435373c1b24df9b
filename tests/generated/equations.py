"""A description as matrices.

With choices q and forces f, the amounts x and five running tallies change at (M + sum q_d M_d + sum f_k M_k) (x, 1).
Given the forces this is linear, so it serves a test person as well as the population. Arrays end in (group, item).
R is the spectral radius of F / V, with both written down from the flows.
"""

import numpy as np

# The tallies. The first three are discounted: PAID is the doses on which a subsidy is paid.
COST, PERCEIVED, PAID, DOSES, INFECTIONS = range(5)
TALLIES = 5
LARGEST_SHARE_TOTAL = 20  # above this, amounts are head counts


class Undecided(Exception):
    """The reference cannot answer."""


class Equations:
    def __init__(self, model):
        self.model = model
        self.names = [name for population in model.populations for name in population.compartments]
        self.n = len(self.names)
        self.parts = [self.positions(population.compartments) for population in model.populations]
        self.people_parts = [part for part, each in zip(self.parts, model.populations) if each.counted]
        self.people = np.concatenate(self.people_parts)
        self.infected = self.positions([name for each in model.populations for name in each.infected])
        self.ill = np.intersect1d(self.people, self.infected)
        self.sizes = np.array(model.sizes or [1], float)
        self.weights = self.sizes / self.sizes.sum()
        self.groups = len(self.sizes)
        contacts = np.array(model.contacts or [[1.0]])
        self.mixing = contacts / max(abs(np.linalg.eigvals(contacts)))
        self.low = np.array([[each.low for each in model.decisions.values()]] * self.groups)
        self.high = np.array([[each.high for each in model.decisions.values()]] * self.groups)
        self.discount = model.parameters.get("discount_value", 0.0)
        self.initial = self.amounts(model.initial)
        self.build_flows()
        self.build_forces()

    def positions(self, names):
        return np.array([self.names.index(name) for name in names], int)

    def amounts(self, quantities):
        amounts = np.zeros((self.groups, self.n))
        for name, factors in quantities.items():
            amounts[:, self.names.index(name)] = self.model.value(factors)
        return amounts

    def effect(self, flow, counted):
        """What one passage does to the amounts and tallies."""
        effect = np.zeros((self.groups, self.n + TALLIES))
        for name, sign in ((flow.source, -1), (flow.target, 1)):
            if name:
                effect[:, self.names.index(name)] += sign
        tallies = effect[:, self.n :]
        if flow.cost:
            tallies[:, COST] = self.model.value([flow.cost])
            tallies[:, PERCEIVED] = self.model.value([flow.perceived or flow.cost])
        tallies[:, [PAID, DOSES]] = flow.kind == "dose"
        tallies[:, INFECTIONS] = flow.kind == "infection" and counted
        return effect

    def build_flows(self):
        model = self.model
        shape = (self.groups, self.n + TALLIES, self.n + 1)
        self.rates, self.shares = np.zeros((2, 1 + len(model.decisions), *shape))
        self.forced = np.zeros((len(self.parts), *shape))
        nothing = dict.fromkeys(model.decisions, 0.0)
        for index, population in enumerate(model.populations):
            for flow in population.flows:
                column = self.names.index(flow.source) if flow.source else self.n
                effect = self.effect(flow, population.counted)
                base = model.value(flow.rate, **nothing)
                terms = self.shares if flow.share else self.rates
                (self.forced[index] if flow.forced else terms[0])[:, :, column] += base[:, None] * effect
                for term, name in zip(terms[1:], model.decisions):
                    slope = model.value(flow.rate, **nothing | {name: 1.0}) - base
                    term[:, :, column] += slope[:, None] * effect
        for name, cost in model.cost_per_time.items():
            for tally in (COST, PERCEIVED):
                self.rates[0, :, self.n + tally, self.names.index(name)] += model.value([cost])
        self.replaces = model.populations[0].births == "replace"
        self.death_rates = np.zeros((self.groups, self.n))
        for flow in model.populations[0].flows:
            if flow.target is None:
                self.death_rates[:, self.names.index(flow.source)] += model.value(flow.rate)

    def build_forces(self):
        value = self.model.value
        self.force_terms = []
        for force in (population.force for population in self.model.populations):
            over = np.isin(self.names, force.over).astype(float)
            plus = value(force.plus) if force.plus else np.full(self.groups, 0.0 if force.over else 1.0)
            spread = value(force.coefficient)[:, None] * (self.mixing if force.mixed else np.eye(self.groups))
            imports = value([force.imports]) if force.imports else 0.0
            self.force_terms.append((self.amounts(force.weights), over, plus, spread, imports))
        self.has_imports = self.model.populations[0].force.imports is not None

    def force(self, index, x):
        weights, over, plus, spread, imports = self.force_terms[index]
        return ((x * weights).sum(-1) / (x @ over + plus)) @ spread.T + imports

    @staticmethod
    def at(terms, choices):
        return terms[0] + np.einsum("...gd,dgij->...gij", choices, terms[1:])

    def change(self, matrix, x, population=None):
        """The slope of the amounts and tallies of `x`, which meets the forces of `population` (by default itself)."""
        population = x if population is None else population
        extended = np.ones((*x.shape[:-1], self.n + 1, 1), x.dtype)
        extended[..., : self.n, 0] = x
        slope = (matrix @ extended)[..., 0]
        if self.replaces:
            born = np.r_[self.parts[0], self.n : self.n + TALLIES]
            slope[..., born] += matrix[..., born, self.n] * ((x * self.death_rates).sum(-1, keepdims=True) - 1)
        for index, forced in enumerate(self.forced):
            slope += self.force(index, population)[..., None] * (forced @ extended)[..., 0]
        return slope

    def after_shares(self, choices, x):
        """The amounts and tallies once the shares have moved."""
        moved = (self.at(self.shares, choices)[..., : self.n] @ x[..., None])[..., 0]
        moved[..., : self.n] += x
        return moved

    def r(self, coverage):
        x, infected = self.infection_free(coverage), self.infected
        count = len(infected)
        new, moves = np.zeros((2, self.groups, count, self.groups, count))
        for group, matrix in enumerate(self.at(self.rates, coverage)):
            moves[group, :, group] = -matrix[np.ix_(infected, infected)]
        for forced, (weights, over, plus, spread, _) in zip(self.forced, self.force_terms):
            slope = spread[:, :, None] * (weights[:, infected] / (x @ over + plus)[:, None])
            exposed = (forced[:, infected, : self.n] @ x[..., None])[..., 0]
            new += exposed[:, :, None, None] * slope[:, None]
            # Shedding into a reservoir passes an infection on; it is not a new one.
            moves -= forced[:, infected, self.n][:, :, None, None] * slope[:, None]
        size = self.groups * count
        return max(abs(np.linalg.eigvals(new.reshape(size, size) @ np.linalg.inv(moves.reshape(size, size)))))

    def herd_immunity_in_reach(self):
        return self.r(self.high) <= 1

    def divisor(self):
        """For each group, what amounts are divided by to give shares."""
        totals = np.array([self.usual_amounts()[:, part].sum(-1) for part in self.people_parts])
        largest = totals.max(0)
        return np.maximum(np.where(largest <= LARGEST_SHARE_TOTAL, largest, totals.sum(0)), 1)

    def share(self, amounts):
        """Amounts by group as one share of everyone."""
        return amounts @ (self.weights / self.divisor())

    def growth(self, coverage, x):
        """The largest real part of an eigenvalue at a steady state, leaving out those of conserved totals."""
        size = x.size
        steps = 1e-30j * np.eye(size).reshape(size, *x.shape)
        slopes = self.change(self.at(self.rates, coverage), x + steps)[..., : self.n].imag / 1e-30
        values = np.linalg.eigvals(slopes.reshape(size, size))
        conserved = self.groups * sum(each.births != "constant" for each in self.model.populations)
        return values[np.argsort(abs(values))][conserved:].real.max()
