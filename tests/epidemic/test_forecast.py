import numpy as np
import pytest
from pytest import approx

import vaxpolicy as vp
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.epidemic.flows.over_time.forecast import Forecast
from vaxpolicy.epidemic.flows.over_time.outbreak import opening, outbreak
from vaxpolicy.epidemic.flows.system import compiled

TIMES = np.array([0.0, 5, 20, 40])


def test_a_forecast_is_the_simulated_course():
    scenario = open_study("seir").scenario
    path = Forecast(scenario, TIMES, ["E"])(scenario.parameters[None])
    result = vp.simulate("seir", until=40)
    assert path.amounts[0, -1, :, 0] == approx(list(result.final.values()), abs=1e-8)
    assert path.arrivals[0, -1, 0, 0] == approx(result.final_size)


@pytest.mark.parametrize("groups", [2, 32])
def test_its_slopes_are_exact(write, groups):
    contacts = (np.eye(groups) + np.arange(1, groups + 1)).tolist()
    study = f"format = 1\nmodel = 'sir'\n[groups]\npopulation = {[1] * groups}\ncontacts = {contacts}"
    scenario = open_study(write(study)).scenario
    forecast, along = (
        Forecast(scenario, TIMES, precision=1e-11),
        scenario.parameter_rows({"R0": [6]}) - scenario.parameters,
    )
    _, slopes = forecast.with_slopes(scenario.parameters, along)
    above, below = forecast(scenario.parameters + np.array([[1e-4], [-1e-4]]) * along).amounts
    assert slopes.amounts[0] == approx((above - below) / 2e-4, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("duration", [0.0, 30.0])
def test_the_explicit_and_implicit_methods_agree(duration):
    scenario = open_study("seir").scenario
    system = compiled(scenario.model, None)
    inputs = np.zeros(system.size), scenario.coverage, scenario.parameters, scenario.coverage, duration
    run = outbreak(opening(system, False), True).plain
    assert np.concatenate(run(*inputs)) == approx(np.concatenate(run(*inputs, implicitly=True)), rel=1e-6, abs=1e-9)
