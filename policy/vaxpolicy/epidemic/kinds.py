"""Picks the dynamics that fit a model, and asks them what every question needs first."""

from vaxpolicy.arrays import Array
from vaxpolicy.definition.model.model import Model
from vaxpolicy.definition.scenario import Scenario
from vaxpolicy.epidemic.dynamics import Dynamics
from vaxpolicy.errors import InputError


def kind_of(model: Model) -> type[Dynamics]:
    """A city is simulated and has no equations, so it gets only the interface's defaults."""
    if model.kind == "waning":
        from vaxpolicy.epidemic.waning.dynamics import WaningDynamics

        return WaningDynamics
    if model.kind == "flows":
        from vaxpolicy.epidemic.flows.dynamics import EndemicDynamics, OutbreakDynamics

        return EndemicDynamics if model.regime == "endemic" else OutbreakDynamics
    return Dynamics


def dynamics_for(scenario: Scenario) -> Dynamics:
    if scenario.model.kind == "flows" and scenario.model.regime == "endemic":
        from vaxpolicy.epidemic.flows.periodic import endemic_dynamics

        return endemic_dynamics(scenario)
    return kind_of(scenario.model)(scenario)


def faults(scenario: Scenario, parameters: Array) -> dict[int, str]:
    return kind_of(scenario.model).faults(scenario, parameters)


def require_valid(scenario: Scenario) -> None:
    for cause in faults(scenario, scenario.parameters[None]).values():
        raise InputError(cause)


def faults_until(scenario: Scenario, until: float) -> list[str]:
    """Of rates that change with time."""
    if not scenario.model.reads_the_clock:
        return []
    from vaxpolicy.epidemic.flows.validity import faults_over_time

    return list(faults_over_time(scenario, scenario.parameters[None], until).values())


def dose_prices(scenario: Scenario) -> list[str]:
    """The parameters that only the cost of a dose reads, and that are the same for everyone."""
    prices = kind_of(scenario.model).prices_of_doses(scenario.model)
    return [name for name in scenario.model.parameters if name in prices and len(set(scenario.values(name))) == 1]


def cautions(scenario: Scenario) -> list[str]:
    return kind_of(scenario.model).cautions(scenario)


def in_shares(scenario: Scenario) -> Scenario:
    return kind_of(scenario.model).in_shares(scenario)


def relative_sizes(scenario: Scenario, parameters: Array) -> Array:
    return kind_of(scenario.model).relative_sizes(scenario, parameters)
