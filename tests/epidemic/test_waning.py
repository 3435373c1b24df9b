import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import newton

import vaxpolicy as vp
from paths import ROOT

MODEL = "measles-waning"
FALLING = {"k0": 120, "k1": 20}
MU = 1 / 75


@pytest.fixture
def with_k(write):
    text = (ROOT / "models" / f"{MODEL}.toml").read_text()
    start, end = text.index("\nk = ["), text.index("\nbirth_rate")
    return lambda k: write(f'{text[:start]}\nk = "{k}"{text[end:]}')


def forces(result):
    return [state["definitions"]["force"] for state in result.states if state["endemic"]]


def test_thresholds():
    result = vp.steady(MODEL, set={"p": 0.85})
    assert result.critical_coverage == approx(0.899846, abs=1e-6)
    assert result.critical_coverage_ignoring_subclinical == approx(0.479867, abs=1e-6)
    assert result.r_effective == approx(1.051105, abs=1e-6)
    assert forces(result) == approx([8.227493e-5], rel=1e-6)
    assert result.bifurcation == {"direction": "forward", "slope": approx(-744, abs=0.5)}
    assert result.global_stability["bound"] == approx(100 * 0.15 / (52 + MU) + 100 * 0.05 * 85 / (104 + MU))
    above = vp.steady(MODEL, set={"p": 0.9})
    assert (above.r_effective, forces(above)) == (approx(0.999842, abs=1e-6), [])


def test_a_falling_k_bifurcates_backward():
    result = vp.steady(MODEL, set={"p": 0.85, **FALLING})
    assert result.r_effective == approx(0.914931, abs=1e-6)
    assert forces(result) == approx([1.454513e-3, 1.030622e-4], rel=1e-6)
    assert [state["stable"] for state in result.states] == [True, True, False]
    assert result.bifurcation["direction"] == "backward"
    compared = vp.compare(MODEL, set=FALLING)
    assert (compared.herd_immunity["p"], compared.elimination) == (approx(result.critical_coverage), None)


def growth_rate(x, p, k0=60, k1=85, t1=40, w=0.95):
    """A step k makes the model a delay equation. This is the rightmost root of its characteristic function."""
    a0, a1 = MU + x * k0, MU + x * k1
    survive = np.exp(-a0 * t1)

    def exposed(z):
        late = survive * np.exp(-z * t1)
        return k0 * (1 - late) / (a0 + z) + k1 * late / (a1 + z)

    entering = MU * p * 0.25 / (1 - w * x * exposed(0))

    def characteristic(z):
        passing = -entering * survive * k0 * (1 - np.exp(-z * t1)) / z
        early = (-k0 * entering * (1 - survive) / a0 - passing) / (z + a0)
        late = (passing - k1 * entering * survive / a1) / (z + a1)
        exposures = (entering * exposed(0) + x * (k0 * early + k1 * late)) / (1 - w * x * exposed(z))
        classical = MU * (1 - p) / (MU + x) * (z + MU) / (z + MU + x) / (z + 52 + MU)
        return 100 * classical + 100 * (1 - w) * exposures / (z + 104 + MU) - 1

    with np.errstate(all="ignore"):
        roots = [newton(characteristic, 1j * f, x1=1j * f + 1e-3, disp=False) for f in np.linspace(0.03, 0.9, 40)]
        return max(z.real for z in roots if abs(characteristic(z)) < 1e-8)


@pytest.mark.filterwarnings("ignore:Tolerance of")
@pytest.mark.parametrize(("p", "stable"), [(0.3, True), (0.6, True), (0.61, False), (0.85, False), (0.899, True)])
def test_stability_agrees_with_the_delay_equation(p, stable):
    state = vp.steady(MODEL, set={"p": p}).states[1]
    assert state["stable"] == (growth_rate(state["definitions"]["force"], p) < 0) == stable


@pytest.mark.slow
def test_the_pde_converges_on_a_stable_state():
    state = vp.steady(MODEL, set={"p": 0.5}).states[1]["compartments"]
    assert vp.simulate(MODEL, set={"p": 0.5}, until=1200).final == approx(state, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "k", "kinks"),
    [
        ("10 + 0.5 * tau", lambda t: 10 + 0.5 * t, []),
        ("90 * (1 - exp(-tau / 7))", lambda t: 90 * (1 - np.exp(-t / 7)), []),
        ("min(3 * tau, 70)", lambda t: min(3 * t, 70), [70 / 3]),
        ("12 * sqrt(tau)", lambda t: 12 * t**0.5, []),
    ],
)
def test_any_k_against_quadrature(with_k, text, k, kinks):
    (x,) = forces(vp.steady(with_k(text), set={"p": 0.6}))

    def total(t):
        return quad(k, 0, t, points=[kink for kink in kinks if kink < t] or None)[0]

    exposed = quad(lambda t: k(t) * np.exp(-MU * t - x * total(t)), 0, 3000, points=[*kinks, 10, 100, 500], limit=200)[
        0
    ]
    subclinical = 100 * 0.05 * MU * 0.6 * 0.25 * exposed / ((104 + MU) * (1 - 0.95 * x * exposed))
    assert 100 * MU * 0.4 / ((52 + MU) * (MU + x)) + subclinical == approx(1, abs=1e-7)


def test_a_constant_k_plays_the_same_game_as_plain_flows(write):
    flows = write("""
        format = 1
        regime = "endemic"
        compartments = ["S", "I1", "I2", "V", "R"]
        infected = ["I1", "I2"]
        decisions.p = { max = 1 }
        definitions = { force = "100 * (I1 + I2)", mu = "1 / 75" }
        flows = [
          { to = "S", rate = "mu * (1 - p)" },
          { to = "V", rate = "mu * p * 0.25", kind = "dose", cost = 0.05 },
          { to = "R", rate = "mu * p * 0.75", kind = "dose", cost = 0.05 },
          { from = "S", to = "I1", rate = "force", kind = "infection", cost = 1 },
          { from = "V", to = "I2", rate = "force * 60 * 0.05", kind = "infection", cost = 0.1 },
          { from = "I1", to = "R", rate = 52 },
          { from = "I2", to = "R", rate = 104 },
          { from = ["S", "I1", "I2", "V", "R"], rate = "mu" },
        ]""")
    expected, found = vp.compare(flows), vp.compare(MODEL, set={"k1": 60})
    assert found.nash[0]["coverage"] == approx(expected.nash[0]["coverage"], abs=1e-8)
    assert found.social["coverage"] == approx(expected.social["coverage"], abs=1e-6)
    assert (found.price_of_anarchy, found.subsidy["p"]) == approx((expected.price_of_anarchy, expected.subsidy["p"]))


def test_stock():
    assert vp.stock(MODEL, population=75e6).doses == approx(899_846, abs=1)


@pytest.mark.parametrize(
    ("k", "words"),
    [
        ("60 - tau", "k is negative"),
        ("1 / tau", "not finite at tau = 0"),
        ("exp(tau)", "not finite"),
        ("exp(tau / 60)", "not finite"),
        ("1 / (tau - 10.123) ** 2", "not finite"),
    ],
)
def test_a_bad_k(command, with_k, k, words):
    outcome = command("steady", with_k(k))
    assert outcome.status == 2
    assert "waning.k" in outcome.err
    assert words in outcome.err


def test_a_probability_out_of_range(command, edited):
    assert command("steady", MODEL, "--set", "w=1.2").status == 2
    outcome = command("steady", edited(ROOT / "models" / f"{MODEL}.toml", 'boosting = "w"', 'boosting = "2 * w"'))
    assert (outcome.status, "a probability, between 0 and 1" in outcome.err) == (2, True)


def test_the_published_backward_bifurcation_differs():
    differing = [claim for claim in vp.run("measles-subclinical").claims if claim["verdict"] == "differs"]
    assert len(differing) == 2
    assert "backward bifurcation" in differing[0]["claim"]
    assert all(claim["reason"] for claim in differing)
