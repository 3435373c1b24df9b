"""Draws that change the sizes of the age bands share one set of equations, and must not show it."""

import numpy as np
import pytest

import vaxpolicy
from vaxpolicy.economics import drawn_runs

CONTACTS = [[3, 1, 0.5], [1, 4, 1], [0.5, 1, 2]]
CASES = {
    "even mixing": ("0.02", {}),
    "a census": ("0.02", {"contacts": CONTACTS, "population": [100, 900, 4000]}),
    "head counts": ("5000", {"contacts": CONTACTS}),
    "births by the living": ("0.02 * N", {}),
}


@pytest.mark.parametrize("case", CASES)
def test_drawn_death_rates_give_what_each_gives_when_set(case, tmp_path, monkeypatch):
    births, groups = CASES[case]
    model = {
        "format": 1,
        "regime": "endemic",
        "time_unit": "year",
        "compartments": ["S", "I", "R"],
        "infected": ["I"],
        "flows": [
            {"to": "S", "rate": births},
            {"from": "S", "to": "I", "rate": "9 * mix(I / N)", "kind": "infection", "cost": "4"},
            {"from": "I", "to": "R", "rate": "2"},
            {"from": "S", "to": "R", "share": "p", "at_age": 2, "kind": "dose", "cost": "1"},
            {"from": ["S", "I", "R"], "rate": "mu"},
        ],
        "definitions": {"N": "S + I + R"},
        "decisions": {"p": {"max": 1}},
        "parameters": {"mu": {"value": 0.02, "min": 0}},
    }
    strategies = [{"name": "none"}, {"name": "some", "set": {"p": 0.3}, "changes": [{"at": 4, "set": {"p": 0.5}}]}]
    study = {"format": 1, "model": model, "groups": {"ages": [0, 2, 15], **groups}}
    study["evaluate"] = {"horizon": 10, "annual_discount": 0.03, "strategies": strategies}
    (table := tmp_path / "draws.csv").write_text("mu\n0.01\n0.04\n")
    rebuilt, alone = [], drawn_runs._resized
    monkeypatch.setattr(drawn_runs, "_resized", lambda *given: rebuilt.append(given) or alone(*given))

    drawn = vaxpolicy.evaluate(study | {"uncertainty": {"table": str(table)}}).to_dict()["expected"]["strategies"][1]
    each = [vaxpolicy.evaluate(study | {"parameters": {"mu": mu}}).to_dict()["strategies"][1] for mu in (0.01, 0.04)]
    for key in ("cost", "doses", "infections"):
        assert drawn[key]["mean"] == pytest.approx(np.mean([own[key] for own in each]), rel=1e-6)
    assert len(rebuilt) == 1, "only the check builds equations of its own"
