"""How many people to vaccinate for herd immunity, from R and the infections so far."""

import math


def whole(amount: float) -> int:
    """Rounds up, but not for rounding error alone."""
    return math.ceil(amount - 1e-12 * abs(amount) - 1e-9)


def threshold(reproduction: float, susceptible: float) -> float:
    """The share of the susceptible who must become immune to bring R to 1."""
    return max(0.0, 1 - 1 / (reproduction * susceptible)) if reproduction * susceptible > 0 else 0.0
