"""The built-in model of HPV in Japan, against its data and against equations written by hand in head counts."""

import tomllib
from types import SimpleNamespace

import numpy as np
import pandas as pd
from pytest import approx
from scipy.integrate import solve_ivp
from tests.paths import DATA, ROOT, needs_data

import vaxpolicy as vp
from vaxpolicy.definition.fitting.reading import read_problem
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.kinds import in_shares
from vaxpolicy.inference.climbing import summits
from vaxpolicy.inference.surface import Surface

MODEL = tomllib.loads((ROOT / "models" / "hpv-japan-model.toml").read_text("utf-8"))
STUDY = tomllib.loads((ROOT / "studies" / "hpv-japan.toml").read_text("utf-8"))
K = SimpleNamespace(**{name: entry["value"] for name, entry in MODEL["parameters"].items()})
AGE, UP = np.array(K.age), np.append(1 / np.diff(MODEL["groups"]["ages"]), 0)
MU = np.where(AGE > 85, K.mu_last, K.mu_at_50 * np.exp(K.mu_rise * (AGE - 50) + K.mu_bend * (AGE - 50) ** 2))
SIZES = np.cumprod(np.append(1, UP[:-1]) / (UP + MU))
SHARE, PARTNERS = np.array([[1 - K.share_h], [K.share_h]]), np.array([[K.partners_l], [K.partners_h]])
ACTIVITY = K.partnering * np.select([AGE < 15, AGE < 20], [0, K.debut], np.exp(-K.settling * (AGE - 22.5)))
YOUNG = ACTIVITY / (1 + np.exp((AGE - 30) / 4))
INVASION = (AGE > 20) * K.midlife_invasion / (1 + np.exp((K.onset_age - AGE) / 6))
INVASION *= np.exp(K.late_rise * np.maximum(0, AGE - 65))
DYING = K.dying_at_50 * np.exp(K.dying_rise * (AGE - 50))
YEARS_LEFT = (87.5 - AGE + np.sqrt((87.5 - AGE) ** 2 + 200)) / 2
LIFE_LOST = K.life_quality * (1 - 1.02**-YEARS_LEFT) / np.log(1.02)


def change(t, y, girls, boys):
    """For one birth a year of each sex: 16 rows by state, sex and activity, precancer, cancer, and four totals."""
    x = y[:-4].reshape(18, -1)
    (s, i, r, v), (precancer, cancer) = x[:16].reshape(4, 2, 2, -1), x[16:]
    dx = -(UP + MU) * x
    dx[:, 1:] += (UP * x)[:, :-1]
    ds, di, dr, dv = d = dx[:16].reshape(4, 2, 2, -1)
    ds[..., 0] += SHARE[:, 0]
    force = 0
    for circle in (YOUNG, ACTIVITY - YOUNG):
        ill = (i[::-1] @ circle / (SIZES @ circle))[..., None]
        anyone = (PARTNERS * ill).sum(axis=1, keepdims=True) / (PARTNERS * SHARE).sum()
        force += K.transmission * PARTNERS * circle * (K.alike * ill / SHARE + (1 - K.alike) * anyone)
    ds += K.waning * r - force * s
    di += force * s - K.clearance * i
    dr += K.clearance * i - K.waning * r
    d += K.redrawn * (SHARE * np.array([s, i, r, v]).sum(axis=2, keepdims=True) - [s, i, r, v])
    dosed = np.array([[girls], [boys]]) * UP[0] * s[..., 0]
    ds[..., 1] -= K.efficacy * dosed
    dv[..., 1] += K.efficacy * dosed
    di[0] -= K.progression * i[0]
    dx[16] += K.progression * i[0].sum(axis=0) - (K.regression + INVASION) * precancer
    dx[17] += INVASION * precancer - (K.cure + DYING) * cancer
    cancers, deaths = INVASION @ precancer, DYING * cancer
    money, qalys = K.course * dosed.sum() + K.treatment * cancers, K.illness * cancers + LIFE_LOST @ deaths
    return np.append(dx, [cancers, deaths.sum(), money * 1.02**-t, qalys * 1.02**-t])


def followed(y, spans):
    for start, end, *coverage in spans:
        y = solve_ivp(change, (start, end), y, args=coverage, rtol=1e-6, atol=1e-10).y[:, -1]
    return y


def test_the_collapse_and_boys_agree_with_equations_written_by_hand():
    seeded = np.zeros((18, len(AGE)))
    seeded[:8] = np.kron([[0.99], [0.99], [0.01], [0.01]], SHARE) * SIZES
    today = np.append(followed(np.append(seeded, [0] * 4), [(0, 300, 0, 0)])[:-4], [0] * 4)
    by_hand = [[(0, 6, 0.7, 0), (6, 7, 0.143, 0), (7, 14, 0.016, 0), (14, 110, 0.7, 0)], [(0, 110, 0.7, 0.7)]]
    (collapse,) = (run for run in STUDY["runs"] if run["name"] == "collapse")
    strategies = [collapse["strategies"][1], STUDY["evaluate"]["strategies"][3]]
    found = vp.evaluate("hpv-japan", strategies=strategies, horizon=110, draws=0).strategies
    for own, spans in zip(found, by_hand, strict=True):
        totals = followed(today, spans)[-4:] * STUDY["population"] / SIZES.sum()
        assert [*own["counts"].values(), own["cost"], own["qalys_lost"]] == approx(totals, rel=1e-4)


@needs_data
def test_a_refit_returns_to_the_shipped_values():
    study = open_study(ROOT / "tests" / "inference" / "hpv-japan-fit.toml")
    surface = Surface(read_problem(study.table_for("fit"), in_shares(study.scenario)))
    shipped = np.array([getattr(K, u.name) for u in surface.problem.unknowns if u.is_in_model])
    (top,) = summits(surface, 1, 1, surface.coordinates(np.append(1.1 * shipped, [0.1, 0.1])))
    *fitted, incidence_sd, mortality_sd = surface.values(top.point.at)
    assert fitted == approx(shipped, rel=1e-3)
    assert (incidence_sd, mortality_sd) == approx((0.08, 0.146), abs=1e-3)


@needs_data
def test_the_curve_of_deaths_is_that_of_the_life_table():
    table = pd.read_csv(DATA / "japan-mortality.csv").query("10 <= age_start < 85")
    curve = np.polyfit(table.age_start + 2.5 - 50, np.log(table.female), 2)
    assert curve == approx([K.mu_bend, K.mu_rise, np.log(K.mu_at_50)], rel=2e-3)


def test_no_model_hides_a_study_of_its_name():
    assert not {entry["name"] for entry in vp.list().models} & {entry["name"] for entry in vp.list().studies}
