"""The functions, their help and the reference page agree with the declared options. Run this to rewrite the page."""

import inspect
from pathlib import Path

import pytest

import vaxpolicy as vp
from vaxpolicy.api import verbs
from vaxpolicy.api.describing import VERBS
from vaxpolicy.cli.arguments import flag_of
from vaxpolicy.definition.study.study import ANALYSES
from vaxpolicy.questions.table import IN_A_STUDY
from vaxpolicy.report.repeat import PAIRS

PAGE = Path(__file__).parents[2] / "docs" / "options.md"
OPENING = """# Options

Each option is a keyword of the verb's Python function and a flag of its command. Those other than `set`,
`population`, `jobs`, `scheduler` and `checkpoint` are also keys of the verb's table in a [study](study-files.md),
which the call overrides. Every command also takes `--json`, `--out` and `--jobs`.
"""


def reference():
    lines = [OPENING]
    for name, verb in VERBS.items():
        if verb.options:
            lines += [f"## {name}\n", f"{verb.summary}\n", "| keyword | flag | meaning |", "|---|---|---|"]
            lines += [f"| `{key}` | `{flag_of(item)}` | {item.description} |" for key, item in verb.options.items()]
            lines.append("")
    return "\n".join(lines)


def test_the_reference_page_is_current():
    assert PAGE.read_text("utf-8") == reference()


@pytest.mark.parametrize("name", [*VERBS, "load"])
def test_help_describes_every_argument(name):
    function = getattr(vp, name)
    for argument in inspect.signature(function).parameters:
        assert f"    {argument}: " in inspect.getdoc(function)


@pytest.mark.parametrize("name", [name for name, verb in VERBS.items() if verb.options])
def test_a_function_passes_on_each_declared_option_under_its_own_name(monkeypatch, name):
    monkeypatch.setattr(verbs, "_ask", lambda *arguments: arguments)
    call = {key: object() for key in VERBS[name].options}
    question, _, shared, own = getattr(vp, name)("any", **call)
    assert (question.name, question.options) == (name, type(own))
    assert shared.given | own.given == call
    assert set(own.given) == set(own.declared())


def test_other_lists_agree_with_the_declarations():
    assert {question.name for question in IN_A_STUDY} == {"compare", *ANALYSES.values()}
    assert {key for verb in VERBS.values() for key, item in verb.options.items() if item.form == "pair"} == set(PAIRS)


@pytest.mark.parametrize("opening", ["", 'model = "sir"\ncompare = false\n'])
def test_a_population_reaches_a_run_with_its_own_model_or_is_refused(tmp_path, opening):
    study = tmp_path / "study.toml"
    text = f'format = 1\n{opening}[[runs]]\nname = "need"\nverb = "stock"\nmodel = "sir"\n'
    study.write_text(text)
    assert vp.run(study, population=5000).need["doses"] == vp.stock("sir", population=5000).doses
    study.write_text(text + "population = 100\n")
    with pytest.raises(vp.InputError, match=r"--population: .* the run 'need' a population of its own"):
        vp.run(study, population=5000)


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
