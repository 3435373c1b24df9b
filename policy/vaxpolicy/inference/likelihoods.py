"""How observations y scatter round what a model expects, m, with a spread k. Constants are included.

Each likelihood gives its logarithm, the slopes of that by m and k (the scores), and the curvatures that Fisher's
method of scoring steps by. Arrays end in the axis of observations.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln, ndtri, polygamma, xlog1py, xlogy

from vaxpolicy.arrays import Array
from vaxpolicy.definition.fitting.problem import TARGET, Observations

FAINT = 1e-12
"""The least expected count or share. At exactly 0, one case would leave a search no way back."""
HALF_LOG_TWO_PI = np.log(2 * np.pi) / 2
Z_95 = float(ndtri(0.975))


class Likelihood(ABC):
    least, most = -np.inf, np.inf
    """What a model may expect. Beyond that, its parameters are impossible."""

    def __init__(self, observations: Observations) -> None:
        self.y = observations.values

    @cached_property
    def _log_factorials(self) -> Array:
        return np.array(gammaln(self.y + 1))

    def usable(self, means: Array) -> Array:
        """Within the range, or NaN where they lie outside it by more than rounding."""
        is_possible = (means >= self.least - 1e-7) & (means <= self.most + 1e-7)
        return np.where(is_possible, np.minimum(np.maximum(means, self.least + FAINT), self.most - FAINT), np.nan)

    @abstractmethod
    def log(self, m: Array, k: Array) -> Array: ...

    @abstractmethod
    def scores(self, m: Array, k: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def information(self, m: Array, k: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def residuals(self, m: Array, k: Array) -> Array:
        """Pearson's: about standard normal where the model is right."""

    @abstractmethod
    def sample(self, m: Array, k: Array, random: np.random.Generator) -> Array: ...

    def expected(self, m: Array) -> Array:
        """In the units of the observations."""
        return m


class Poisson(Likelihood):
    least = 0

    def log(self, m: Array, k: Array) -> Array:
        return np.array(xlogy(self.y, m) - m - self._log_factorials)

    def scores(self, m: Array, k: Array) -> tuple[Array, Array]:
        return self.y / m - 1, 0 * m

    def information(self, m: Array, k: Array) -> tuple[Array, Array]:
        # Far below the data the observed curvature is the larger, and keeps the step in bounds.
        return np.maximum(1, self.y / m / 4) / m, 0 * m

    def residuals(self, m: Array, k: Array) -> Array:
        return np.array((self.y - m) / np.sqrt(m))

    def sample(self, m: Array, k: Array, random: np.random.Generator) -> Array:
        return random.poisson(m)


class NegativeBinomial(Likelihood):
    """The variance is m + m * m / k."""

    least = 0

    def log(self, m: Array, k: Array) -> Array:
        y = self.y
        return np.array(
            gammaln(y + k) - gammaln(k) - self._log_factorials - k * np.log1p(m / k) + xlogy(y, m / (m + k))
        )

    def scores(self, m: Array, k: Array) -> tuple[Array, Array]:
        y = self.y
        return k * (y - m) / (m * (m + k)), digamma(y + k) - digamma(k) - np.log1p(m / k) + (m - y) / (m + k)

    def information(self, m: Array, k: Array) -> tuple[Array, Array]:
        # That of k has no closed form. This has its limits for large counts and for large k, and only steers.
        by_size = (polygamma(1, k) - 1 / k) * (m / (m + k)) ** 2
        return np.maximum(1, self.y / m / 4) * k / (m * (m + k)), by_size

    def residuals(self, m: Array, k: Array) -> Array:
        return np.array((self.y - m) / np.sqrt(m + m * m / k))

    def sample(self, m: Array, k: Array, random: np.random.Generator) -> Array:
        return random.poisson(random.gamma(k + 0 * m, m / k))


class Binomial(Likelihood):
    least, most = 0, 1

    def __init__(self, observations: Observations) -> None:
        super().__init__(observations)
        assert observations.out_of is not None
        self.n = observations.out_of

    def log(self, m: Array, k: Array) -> Array:
        y, n = self.y, self.n
        return np.array(gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1) + xlogy(y, m) + xlog1py(n - y, -m))

    def scores(self, m: Array, k: Array) -> tuple[Array, Array]:
        return (self.y - self.n * m) / (m * (1 - m)), 0 * m

    def information(self, m: Array, k: Array) -> tuple[Array, Array]:
        observed = self.y / m**2 + (self.n - self.y) / (1 - m) ** 2
        return np.maximum(self.n / (m * (1 - m)), observed / 4), 0 * m

    def residuals(self, m: Array, k: Array) -> Array:
        return np.array((self.y - self.n * m) / np.sqrt(np.maximum(self.n, 1) * m * (1 - m)))

    def sample(self, m: Array, k: Array, random: np.random.Generator) -> Array:
        return random.binomial(self.n.astype(int), m)

    def expected(self, m: Array) -> Array:
        return np.array(self.n * m)


class Normal(Likelihood):
    def log(self, m: Array, k: Array) -> Array:
        return np.array(-(self.residuals(m, k) ** 2) / 2 - np.log(k) - HALF_LOG_TWO_PI)

    def scores(self, m: Array, k: Array) -> tuple[Array, Array]:
        residuals = self.residuals(m, k)
        return residuals / k, (residuals**2 - 1) / k

    def information(self, m: Array, k: Array) -> tuple[Array, Array]:
        return 1 / k**2 + 0 * m, np.maximum(2, np.mean(self.residuals(m, k) ** 2)) / k**2 + 0 * m

    def residuals(self, m: Array, k: Array) -> Array:
        return np.array((self.y - m) / k)

    def sample(self, m: Array, k: Array, random: np.random.Generator) -> Array:
        return random.normal(m, k)


class LogNormal(Normal):
    """m is the median, and k the standard deviation of the logarithm."""

    least = 0

    def log(self, m: Array, k: Array) -> Array:
        return np.array(super().log(m, k) - np.log(self.y))

    def scores(self, m: Array, k: Array) -> tuple[Array, Array]:
        by_log, by_spread = super().scores(m, k)
        return by_log / m, by_spread

    def information(self, m: Array, k: Array) -> tuple[Array, Array]:
        by_log, by_spread = super().information(m, k)
        return by_log / m**2, by_spread

    def residuals(self, m: Array, k: Array) -> Array:
        return np.array(np.log(self.y / m) / k)

    def sample(self, m: Array, k: Array, random: np.random.Generator) -> Array:
        return random.lognormal(np.log(m), k)


class Target(Likelihood):
    """Two halves of normal curves that meet at the estimate, so that a lopsided 95% interval is kept as it is."""

    def __init__(self, observations: Observations) -> None:
        super().__init__(observations)
        width = 0.01 * abs(self.y[0]) or 0.01
        self.widths = np.abs(np.subtract(observations.interval or self.y[0] + np.array([-width, width]), self.y)) / Z_95

    def _width(self, m: Array) -> Array:
        return np.where(m < self.y, self.widths[0], self.widths[1])

    def log(self, m: Array, k: Array) -> Array:
        return np.array(-(self.residuals(m, k) ** 2) / 2 - np.log(self.widths.mean()) - HALF_LOG_TWO_PI)

    def scores(self, m: Array, k: Array) -> tuple[Array, Array]:
        return self.residuals(m, k) / self._width(m), 0 * m

    def information(self, m: Array, k: Array) -> tuple[Array, Array]:
        return 1 / self._width(m) ** 2, 0 * m

    def residuals(self, m: Array, k: Array) -> Array:
        return np.array((self.y - m) / self._width(m))

    def sample(self, m: Array, k: Array, random: np.random.Generator) -> Array:
        return m


LIKELIHOODS: dict[str, type[Likelihood]] = {
    "poisson": Poisson,
    "negative binomial": NegativeBinomial,
    "binomial": Binomial,
    "normal": Normal,
    "lognormal": LogNormal,
    TARGET: Target,
}
