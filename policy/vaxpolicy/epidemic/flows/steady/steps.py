"""One step toward a steady state, in symbols, so that a kernel takes the whole step for many rows."""

from typing import Any

import casadi as ca
import numpy as np

from vaxpolicy.epidemic.flows.system import System
from vaxpolicy.numerics.linear import all_of


def prevalence_of(system: System, state: Any) -> Any:
    return ca.sum1(state[np.flatnonzero(system.infected).tolist()])


def is_finite(values: Any) -> Any:
    return all_of(ca.fabs(values) < np.inf)


def either(flags: Any, if_so: Any, if_not: Any) -> Any:
    """Entry by entry. What is not chosen may be undefined."""
    return ca.if_else(flags, if_so, if_not, False)


def stepped(system: System, step: Any, endemic: bool) -> Any:
    """Takes a Newton step in prevalence and composition, keeping every amount from going negative."""
    state, infected = system.state, system.type(ca.DM(system.infected.astype(float)))
    prevalence, rise = prevalence_of(system, state), prevalence_of(system, step)
    moved = state + step
    if endemic:
        moved = either(infected, moved - state * rise / prevalence, moved)
    moved = either(moved > -1e-9 * state, ca.fmax(moved, 0), 0.1 * state)
    if endemic:
        wanted = either(prevalence + rise > 0, prevalence + rise, 0.03 * prevalence)
        moved = either(infected, moved * wanted / prevalence_of(system, moved), moved)
    return moved
