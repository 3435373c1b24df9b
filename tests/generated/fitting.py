"""Fits transmission to the reference's own prevalence, without noise, which must give back the true value."""

import tomllib

import numpy as np
import pandas as pd

OBSERVATIONS = 12
GENERATIONS = 8.31  # infectious periods that are observed; no row then falls on a campaign


def times_of(model, horizon):
    return np.linspace(0, min(GENERATIONS / model.parameters["gamma"], 0.97 * (horizon or np.inf)), OBSERVATIONS + 1)


def truth(model, groups):
    """The name and value of what is fitted: with a value for each group, the first group's."""
    beta = model.parameters["beta"]
    return (f"beta[{groups[0]}]", beta[0]) if isinstance(beta, list) else ("beta", beta)


def study(path, model, groups, times, prevalence):
    """The study at `path` with a [fit] table, and with a wrong value in place of the one to be found."""
    given = tomllib.loads(path.read_text("utf-8")) if path.name != "model.toml" else {}
    (name, value), beta = truth(model, groups), model.parameters["beta"]
    wrong = [1.4 * value, *beta[1:]] if isinstance(beta, list) else 1.4 * value
    data = {"file": pd.DataFrame({"time": times, "ill": prevalence}), "time": "time", "column": "ill", "per": 1}
    data |= {"observes": "I", "likelihood": "lognormal", "sd": 0.05}
    return given | {
        "model": path.with_name("model.toml"),
        "parameters": given.get("parameters", {}) | {"beta": wrong},
        "fit": {"parameters": {name: {"uniform": [value / 3, 2.5 * value]}}, "data": [data], "draws": 0, "starts": 2},
    }
