"""Currencies on every amount, and the built-in studies of health and money."""

import tomllib

import pytest
from pytest import approx

import vaxpolicy as vp
from paths import BIRTHS, ROOT

LABELS = {"format": 1, "currency": "CHF", "price_year": 2024}


def said(result):
    return " ".join(str(result).split())


def test_a_currency_labels_a_comparison_and_changes_no_number():
    sweep = {"R0": [3, 4]}
    plain, labelled = (vp.run({"format": 1, "model": BIRTHS, "sweep": sweep} | more) for more in ({}, LABELS))
    assert (labelled.compare, labelled.sweep) == (plain.compare, plain.sweep)
    assert all(words in said(labelled) for words in ("CHF per person", "at 2024 prices", "CHF a dose", "(2024 CHF)"))


def test_a_currency_needs_no_model():
    stock = vp.stock(LABELS | {"stock": {"population": 1000, "r0": 2, "price": 3}})
    assert f"{stock.cost:,.0f} CHF, at 2024 prices" in said(stock)
    orders = vp.procure(tomllib.loads((ROOT / "tests" / "orders.toml").read_text()) | LABELS)
    assert "CHF for purchases" in said(orders) and "cost (2024 CHF)" in said(orders)
    with pytest.raises(vp.InputError, match="price_year"):
        vp.check({"format": 1, "price_year": 24, "stock": {"population": 1000, "r0": 2}})


def test_check_shows_qalys_apart_from_money():
    text = said(vp.check("programme-choice"))
    assert "counts QALYs" in text and "cost (2025 EUR) QALYs lost" in text


def test_a_lone_strategy_is_not_called_best():
    text = said(vp.evaluate("programme-choice", strategies=[{"name": "today"}], draws=0))
    assert "'today' costs 121 million EUR" in text and "best" not in text


def test_riesen_and_others_hpv16():
    result = vp.run("hpv16-prevalence")
    assert [claim["computed"] for claim in result.claims] == approx([0.033433, 0.005842], abs=5e-7)
    assert result.compare["r0"] == approx(1.287156, abs=5e-7)
    assert result.compare["herd_immunity"]["p"] == approx(0.42339, abs=5e-6)
