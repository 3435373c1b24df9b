"""Synthetic cities: contacts fall off with distance in age and are reciprocal."""

from pathlib import Path

import numpy as np


def city(folder: str, count: int, model: str) -> Path:
    rng, age = np.random.default_rng(count), np.linspace(0, 85, count)
    people = np.round(1.3e7 / count * rng.uniform(0.6, 1.4, count))
    activity = people * (0.6 + np.exp(-(((age - 15) / 12) ** 2)) + 0.5 * np.exp(-(((age - 40) / 18) ** 2)))
    contacts = np.outer(activity, activity) * (1 + 5 * np.exp(-abs(age[:, None] - age) / 4)) / people[:, None] / 1.3e7
    path = Path(folder) / f"{count}.toml"
    path.write_text(f"format = 1\n{model}\n[groups]\npopulation = {people.tolist()}\ncontacts = {contacts.tolist()}")
    return path
