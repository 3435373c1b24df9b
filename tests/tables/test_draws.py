"""Posterior draws, in the shapes that samplers write."""

import re

import numpy as np
import pandas as pd
import pytest

import vaxpolicy as vp
from vaxpolicy.definition.study.study import open_study
from vaxpolicy.definition.study.uncertainty import read_uncertainty

GROUPS = {"names": ["young", "old"], "population": [700, 300], "contacts": [[6, 1.5], [3.5, 3]]}
ADAPTED = "# Adaptation terminated\n# Step size = 0.9\n# Diagonal elements of inverse mass matrix:\n# 0.1, 0.2\n"
ELAPSED = "# \n#  Elapsed Time: 0.01 seconds (Warm-up)\n#                0.02 seconds (Sampling)\n#\n"


def stan(settings, *parts):
    return "".join(f"#   {line}\n" for line in settings.split(";")) + "lp__,R0\n" + "".join(parts)


def rows(*values):
    return "".join(f"-7.5,{value}\n" for value in values)


@pytest.fixture
def drawn(write):
    def drawn(text, groups=None, **part):
        file = write(text, "draws.csv") if isinstance(text, str) else text
        study = open_study({"model": "sir", "uncertainty": {"table": {"file": file, **part}}} | (groups or {}))
        spec = read_uncertainty(study.document.table("uncertainty"), study.scenario)
        return {name: column.tolist() for name, column in spec.factors[0].table.items()}, spec.notes

    return drawn


SAVED = "method = sample (Default);num_warmup = 2;save_warmup = true"


@pytest.mark.parametrize(
    "text",
    [
        stan(SAVED, rows(9, 8), ADAPTED, rows(1.5, 2, 2.5), ELAPSED),
        stan("save_warmup = 0 (Default);num_warmup = 2", ADAPTED, rows(1.5, 2, 2.5), ELAPSED),
        stan(SAVED, rows(9, 8), ADAPTED, rows(1.5, 2), ELAPSED) + stan(SAVED, rows(7, -1), ADAPTED, rows(2.5)),
        stan(SAVED, rows(9, 8), ADAPTED, rows(1.5, 2), ELAPSED, rows(7, 6), ADAPTED, rows(2.5)),
        stan("warmup=3;save_warmup=1;thin=2", rows(9, 8, 1.5, 2, 2.5)),
        stan("method = variational", "# Stepsize adaptation complete.\n", rows(2.1, 1.5, 2, 2.5)),
        '"R0"\n"1" 1.5\n"2" 2\n"3" 2.5\n',
        '"R0" "lp__"\n"11" 1,5 -3,1\n"12" 2 -3,2\n"13" 2,5 -3,3\n',
        '"","R0",".chain",".iteration",".draw"\n"1",1.5,1,1,1\n"2",2,1,2,2\n"3",2.5,2,1,3\n',
        "chain,draw,\"('posterior', 'R0')\",\"('sample_stats', 'lp')\"\n0,0,1.5,1\n0,1,2,1\n1,0,2.5,1\n",
        "# R0,draw\n1.5e+00,1\n2.0e+00,2\n2.5e+00,3\n",
        "# R0 draw\n1.5e+00 1\n2.0e+00 2\n2.5e+00 3\n",
        "R0[1],warmup\n9,TRUE\n1.5,FALSE\n2,FALSE\n2.5,FALSE\n",
    ],
)
def test_only_the_draws_are_read(drawn, text):
    assert drawn(text) == ({"R0": [1.5, 2, 2.5]}, ())


@pytest.mark.parametrize(
    "heading",
    [
        "R0.2,R0.1",
        "R0[2],R0[1]",
        "R0[1],R0[0]",
        "R0.2.,R0.1.",
        "R0__1,R0__0",
        "R0[old],R0[Young]",
        "\"('posterior', 'R0[0]', 'old')\",\"('posterior', 'R0[1]', 'young')\"",
        "\"('R0[1]', 1)\",\"('R0[0]', 0)\"",
    ],
)
def test_indexed_names_go_to_their_groups(drawn, heading):
    columns, _ = drawn(f"{heading}\n3,1.5\n4,2\n", {"groups": GROUPS})
    assert columns == {"R0[young]": [1.5, 2], "R0[old]": [3, 4]}


def test_the_dataframe_that_arviz_gives(drawn):
    frame = pd.DataFrame({"chain": 0, ("posterior", "R0[0]", "old"): [3, 4], ("posterior", "R0[1]", "young"): [1, 2]})
    assert drawn(frame, {"groups": GROUPS})[0] == {"R0[young]": [1, 2], "R0[old]": [3, 4]}


@pytest.mark.slow
def test_each_group_is_solved_with_its_own_draw(write):
    study = {"model": "sir", "groups": GROUPS}
    table = write("R0.1,R0.2\n1.5,3\n2.5,1.2\n", "draws.csv")
    result = vp.uncertainty(study | {"uncertainty": {"table": table}}, jobs=1)
    mixing = np.array(GROUPS["contacts"]) / max(np.linalg.eigvals(GROUPS["contacts"]))
    alone = [max(np.linalg.eigvals(np.diag(values) @ mixing)) for values in ([1.5, 3], [2.5, 1.2])]
    assert np.allclose(result.to_frame("draws")["r0"], alone)
    assert result.read == [f"Read {table}: columns R0.1 as R0[young], R0.2 as R0[old]; 2 draws."]
    with pytest.raises(vp.InputError, match="drawn at random"):
        vp.uncertainty(study | {"uncertainty": {"table": table}}, set={"R0": 2})


def test_indices_that_fit_no_groups_ask(drawn):
    text = "R0.1,R0.2,R0.3\n1,2,3\n4,5,6\n"
    for groups in (None, {"groups": GROUPS}):
        with pytest.raises(vp.InputError, match=re.escape('table = { file = "draws.csv", column = "R0.1" }')):
            drawn(text, groups)
    assert drawn(text, column="R0.2")[0] == {"R0": [2, 5]}


def test_long_form_is_not_pooled(drawn):
    text = "region,R0,.draw\nnorth,1.5,1\nnorth,2,2\nsouth,3,1\nsouth,4,2\n"
    with pytest.raises(vp.InputError, match=re.escape('where = { region = "north" }')):
        drawn(text)
    assert drawn(text, where={"region": "south"}) == ({"R0": [3, 4]}, ())
