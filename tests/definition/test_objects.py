"""Dictionaries, frames and arrays give what their files give, and a report can repeat them."""

import html
import json
import os
import pickle
import re
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest

import vaxpolicy
from paths import ROOT
from vaxpolicy.definition.objects import as_toml, copied
from vaxpolicy.definition.saved import read_result
from vaxpolicy.definition.section import Section
from vaxpolicy.definition.study.city import read_city
from vaxpolicy.definition.study.deliveries import listed_batches, saved_plan
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.execution.checkpoint import fingerprint


def sir(beta=200):
    return {
        "regime": "endemic",
        "compartments": ("S", "I", "R"),
        "infected": np.array(["I"]),
        "decisions": {"p": {"max": np.int64(1)}},
        "parameters": {"beta": {"value": beta, "min": 0}, "gamma": np.float32(49), "mu": 1},
        "flows": [
            {"to": "S", "rate": "mu * (1 - p)"},
            {"to": "R", "rate": "mu * p", "kind": "dose", "cost": 0.1},
            {"from": "S", "to": "I", "rate": "beta * mix(I)", "kind": "infection", "cost": 1},
            {"from": "I", "to": "R", "rate": "gamma"},
            *({"from": name, "rate": "mu"} for name in "SIR"),
        ],
    }


@pytest.fixture
def repeated(command, tmp_path):
    def repeat(result):
        pickle.loads(pickle.dumps(result)).write(tmp_path / "out")
        page = (tmp_path / "out" / "report.html").read_text("utf-8")
        words = shlex.split(html.unescape(re.search(r"<pre>(vaxpolicy .*?)</pre>", page)[1]))
        outcome = command(*words[1:], "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.raw)

    return repeat


def numbers(data):
    return {key: value for key, value in data.items() if key not in ("title", "summary", "read", "warnings", "model")}


@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("models/*.toml"), *ROOT.glob("studies/*.toml")]), ids=lambda p: p.stem
)
def test_toml_keeps_content_and_order(path):
    content = tomllib.loads(path.read_text("utf-8"))
    saved = tomllib.loads(as_toml(copied(content)))
    # A saved study may be run from anywhere, so it names its files in full.
    for series in content.get("fit", {}).get("data", []):
        series["file"] = os.path.abspath(series["file"])
    assert repr(saved) == repr(content)


def test_an_edited_model_gets_its_own_answers():
    model = sir()
    first, before = vaxpolicy.compare(model), open_study(model).scenario
    model["flows"][2]["rate"] = "2 * beta * mix(I)"
    assert (first.r0, vaxpolicy.compare(model).r0) == pytest.approx((4, 8))
    assert fingerprint(before) != fingerprint(open_study(model).scenario)


LABELS = ["young", "old"]
CONTACTS = np.array([[8.0, 2.0], [1.0, 5.125]])


@pytest.mark.parametrize("labels", [LABELS, [0, 65], [0, 1], ["0-64", "65+"]])
@pytest.mark.parametrize("name", [None, 2020, "people"])
def test_groups_are_matched_by_label(labels, name):
    people = pd.Series([1.234, 2.468], labels, name=name)
    contacts = pd.DataFrame(CONTACTS, labels, labels)
    for population, matrix in (
        (people, contacts),
        (people, contacts.iloc[::-1]),
        (people.to_frame(), contacts.iloc[:, ::-1]),
        (people, pd.DataFrame(CONTACTS)),
        (people.to_numpy(), CONTACTS),
    ):
        groups = open_study({"model": sir(), "groups": {"population": population, "contacts": matrix}}).scenario.groups
        assert groups.population.tolist() == [1.234, 2.468]
        assert groups.contacts == pytest.approx(CONTACTS.sum(axis=1))


def test_a_column_may_be_named_by_a_number():
    people = pd.DataFrame({2020: [6, 5], 2021: [200, 100]}, [65, 0])
    groups = {"names": ["0-64", "65+"], "population": people, "population_column": 2021, "contacts": CONTACTS}
    assert open_study({"model": sir(), "groups": groups}).scenario.groups.population.tolist() == [100, 200]


def test_a_study_is_repeated_as_it_was_at_the_call(repeated):
    people = pd.Series([100, 200], LABELS)
    study = {"model": sir(), "groups": {"population": people, "contacts": pd.DataFrame(CONTACTS, LABELS, LABELS)}}
    values = {"gamma": pd.Series({"old": 40, "young": 50})}
    result = vaxpolicy.steady(study, set=values)
    people.iloc[0] = values["gamma"].iloc[0] = study["model"]["parameters"]["mu"] = 7
    assert numbers(repeated(result)) == numbers(result.to_dict())


def test_cases_in_each_form(repeated):
    days = pd.date_range("2021-06-01", periods=4)
    cases = pd.Series([10.0, 30, 20, 5], days)
    wanted = vaxpolicy.stock(population=1000, r0=3, infected=65).doses
    for form, column in (
        (cases.tz_localize("Asia/Tokyo"), None),
        (cases.reset_index().iloc[::-1], None),
        (list(zip(days.date, cases)), None),
        (pd.DataFrame(np.column_stack([cases * 2, cases]), days), 1),
        (cases, None),
    ):
        result = vaxpolicy.stock(population=1000, r0=3, cases=form, column=column)
        assert result.doses == wanted
    cases.iloc[0] = 500
    assert repeated(result)["doses"] == wanted


def test_draws_on_workers_with_a_checkpoint(tmp_path):
    study = {"model": sir(), "uncertainty": {"table": pd.DataFrame({"beta": [150.5, 200, 250, 300]})}}
    shared = vaxpolicy.uncertainty(study, jobs=2, checkpoint=tmp_path)
    study["model"]["flows"][1]["cost"] = 0.3
    edited = vaxpolicy.uncertainty(study, jobs=1, checkpoint=tmp_path)
    assert edited.to_dict() == vaxpolicy.uncertainty(study, jobs=1).to_dict() != shared.to_dict()


def test_a_city_is_known_by_its_table():
    trips = pd.DataFrame(
        {"origin_lat": 35.1, "origin_lon": 139.1, "destination_lat": 35.2, "destination_lon": 139.2, "trips": [1, 3]}
    )
    one, other = (read_city(Section(copied({"od": od}, ("city",))), None) for od in (trips, trips[::-1]))
    assert one.flows[1].tolist() == [0.25, 0.75]
    assert one != other


def test_deliveries_and_saved_results():
    plan = {"verb": "procure", "supply": [{"period": 1, "doses": np.int64(5), "last_period": None}]}
    assert saved_plan(Section({}).with_flags({"deliveries": plan})) == read_result(plan) == {"format": 1, **plan}
    listed = pd.DataFrame({"at": [0, 7], "doses": [5, 6], "expires": [3, None]})
    assert listed_batches(Section({}).with_flags({"deliveries": listed})) == [(5, 0, 3), (6, 7, np.inf)]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"model": sir(-1)}, "dictionary: model.parameters.beta: -1 is out of bounds"),
        ({"model": sir(None)}, "dictionary: model.parameters.beta.value: None"),
        ({"model": sir(), "parameters": pd.Series([1, 2], ["mu", "mu"])}, "parameters: 'mu' is given twice"),
        ({"model": sir(), "groups": {"population": pd.Series([1, None])}}, "groups.population, row 2: .* missing"),
        (3, "target: expected"),
    ],
)
def test_messages_name_the_key(study, message):
    with pytest.raises(vaxpolicy.InputError, match=message):
        vaxpolicy.check(study)


def test_load_takes_a_dictionary():
    saved = vaxpolicy.stock(population=1000, r0=3).to_dict()
    loaded = vaxpolicy.load(saved)
    assert loaded.to_dict() == saved
    saved["summary"].clear()
    assert loaded.summary
