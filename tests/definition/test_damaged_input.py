"""Damaged input gives an answer or a clear error: any other exception fails these tests."""

import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vaxpolicy as vp
from paths import ROOT
from vaxpolicy.definition.expression import ExpressionError, calculate, parse

JUNK = st.sampled_from(
    [
        "",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "nan",
        "inf",
        '""',
        '"x"',
        '"1/0"',
        "[]",
        "[[]]",
        "{}",
        "true",
        "1979-05-27",
        "9" * 400,
        "[1, 2]",
        '["a"]',
        "0.5",
    ]
)
SCRAPS = st.sampled_from(
    [
        b"",
        b",",
        b";",
        b"\t",
        b"\n",
        b'"',
        b"\x00",
        b"\xff",
        b"-",
        b".",
        b"e9",
        b"Total",
        b"9" * 400,
        b"PK\x03\x04",
        b" ",
        b"/",
    ]
)
TABLES = {
    "cases": (
        "Date,Tokyo\n2021-06-12,10\n2021-06-13,25\n2021-06-14,4\n",
        '[stock]\npopulation = 99\nr0 = 2\ncases = "t.csv"',
    ),
    "matrix": (",a,b\na,3,1\nb,1,2\n", 'model = "sir"\n[groups]\npopulation = [1, 1]\ncontacts = "t.csv"'),
    "people": (
        "age,people\na,30\nb,10\n",
        'model = "sir"\n[groups]\ncontacts = [[1, 1], [1, 1]]\npopulation = "t.csv"',
    ),
    "draws": ("R0,gamma\n2,0.2\n3,0.25\n4,0.1\n", 'model = "sir"\n[uncertainty]\ntable = "t.csv"'),
    "diaries": (
        "person,age,departure,arrival,origin,destination,purpose,mode\n1,35,7:30,8:20,A,B,work,rail\n2,9,23:40,0:30,B,A,home,car\n",
        'model = "commuter-flu"\n[city]\ndiaries = "t.csv"',
    ),
    "flows": (
        "origin_lat,origin_lon,dest_lat,dest_lon,trips\n34.3,133.5,34.5,133.6,36\n",
        'model = "commuter-flu"\n[city]\nod = "t.csv"',
    ),
}
FILES = [
    *sorted((ROOT / "tests" / "saved").glob("*.toml")),
    *(
        ROOT / "studies" / f"{name}.toml"
        for name in ("tokyo-stock", "influenza-seasons", "tokyo-closures", "hpv-uncertainty", "campaign-timing")
    ),
]


def damaged(data, raw):
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(raw)))
        raw = raw[:at] + data.draw(SCRAPS) + raw[at + data.draw(st.sampled_from([0, 1, 3, 12, 999])) :]
    return raw


def checked(path):
    try:
        return vp.check(path).ok
    except vp.InputError as error:
        return ".toml" in str(error) or ".csv" in str(error)


@settings(max_examples=400)
@given(
    st.lists(
        st.sampled_from([*"x1 ()+-*/,.e^β", "**", "exp(", "min(", "mix(", "log(", "1e308", "sqrt("]), max_size=14
    ).map("".join)
)
def test_expressions(text):
    with suppress(ExpressionError):
        assert isinstance(calculate(parse(text), {"x": 2.0}), float)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
@settings(max_examples=60)
@given(data=st.data())
def test_model_and_study_files(write, path, data):
    text = path.read_text("utf-8")
    value = data.draw(
        st.sampled_from(list(re.finditer(r'(?<== )("[^"\n]*"|[\w.+-]+|\[[^][\n]*\]|\{[^{}\n]*\})', text)))
    )
    wrong = (text[: value.start()] + data.draw(JUNK) + text[value.end() :]).encode()
    assert checked(write(wrong if data.draw(st.integers(0, 3)) else damaged(data, text.encode())))


@pytest.mark.parametrize("kind", TABLES)
@settings(max_examples=120)
@given(data=st.data())
def test_tables(write, kind, data):
    table, study = TABLES[kind]
    write(damaged(data, table.encode()), "t.csv")
    assert checked(write(f"format = 1\n{study}"))
