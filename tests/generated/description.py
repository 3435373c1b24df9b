"""A model as plain data, from which both its files and the reference's equations are built.

A quantity is a tuple of factors to multiply. A factor is the name of a parameter or decision, "1 - name" or "1 / name".
"""

from dataclasses import dataclass, field, replace

import numpy as np

DAYS = {"day": 1.0, "week": 7.0, "year": 365.25}


@dataclass
class Flow:
    source: str | None
    target: str | None
    rate: tuple
    forced: bool = False  # multiplied by the force on its population
    share: bool = False
    kind: str | None = None
    cost: str | None = None
    perceived: str | None = None


@dataclass
class Force:
    """coefficient * mix(weighted amounts / divisor) + imports. The divisor is `over` summed, plus `plus`."""

    coefficient: tuple
    weights: dict
    over: tuple = ()
    plus: tuple | None = None
    mixed: bool = False
    imports: str | None = None


@dataclass
class Population:
    """Connected compartments. The first is the susceptible one."""

    name: str
    compartments: list
    infected: list
    flows: list
    force: Force
    counted: bool = False  # whether they are among the people that results are about
    births: str = "constant"  # or "replace" (entries are multiplied by the deaths), or "none"


@dataclass
class Decision:
    low: float
    high: float
    is_share: bool


@dataclass
class Model:
    """Each population is infected by the one before it, and the first by the last."""

    seed: int
    regime: str
    time_unit: str
    traits: list = field(default_factory=list)
    populations: list = field(default_factory=list)
    parameters: dict = field(default_factory=dict)  # a number, or a list by group
    decisions: dict = field(default_factory=dict)
    initial: dict = field(default_factory=dict)
    cost_per_time: dict = field(default_factory=dict)
    order: list = field(default_factory=list)
    names_people: bool = False
    sizes: list | None = None
    contacts: list | None = None
    questions: dict = field(default_factory=dict)  # by verb, the arguments to call it with

    @property
    def groups(self):
        return [f"g{index + 1}" for index in range(len(self.sizes))] if self.sizes else []

    def changed(self, values):
        known = {name: value for name, value in values.items() if name in self.parameters}
        return replace(self, parameters=self.parameters | known)

    def value(self, factors, **choices):
        """A quantity's value in each group."""
        values = self.parameters | choices
        product = np.ones(len(self.groups) or 1)
        for factor in factors:
            value = np.asarray(values[factor.split()[-1]], float)
            if factor.startswith("1 -"):
                value = 1 - value
            elif factor.startswith("1 /"):
                value = 1 / value
            product = product * value
        return product
