import pytest

from paths import BIRTHS, MODELS, OUTBREAK
from vaxpolicy.definition.expression import calculate, parse

FORCE = "R0 * (gamma + mu) * mix(I)"
DOUBLING = "\n".join(f'definitions.a{n + 1} = "a{n} + a{n}"' for n in range(60))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('rate = "gamma"', 'rate = "gama"', ["line 10", "flows[4].rate", "unknown name 'gama'", "mean 'gamma'"]),
        (FORCE, 'again"\ndefinitions.again = "2 * force', ["circular", "again", "force"]),
        ("gamma = 26", "gamma = -0.001", ["flows[4].rate", "negative"]),
        ("max = 1", "max = 2", ["flows[2].rate", "negative", "p = 2"]),
        ("value = 5", "value = -5", ["parameters.R0", "out of bounds"]),
        (FORCE, "tan(I)", ["definitions.force", "'tan' is not one of the functions"]),
        (FORCE, "__import__('os')", ["is not one of the functions"]),
        (FORCE, "I * 9 ** 9 ** 9", ["flows[3].rate", "overflows"]),
        (FORCE, "I * exp(1000)", ["overflows"]),
        (FORCE, "I / (mu - mu)", ["divides by zero"]),
        (FORCE, "I * 1e999", ["overflows"]),
        (FORCE, "I" + " + I" * 600, ["limit is 2,000"]),
        (FORCE, "(" * 60 + "I" + ")" * 60, ["deeper than the limit of 50"]),
        ("definitions.force", f'definitions.a0 = "I"\n{DOUBLING}\ndefinitions.force', ["50,000 terms"]),
        (FORCE, "I ^ 2", ["Write a power as **"]),
        ("format = 1", "format = 2", ["format 2 is newer"]),
        ("regime =", "regim =", ["unknown key 'regim'", "mean 'regime'"]),
        ('to = "R"', 'to = "r"', ["unknown compartment 'r'", "mean 'R'"]),
        (', kind = "infection"', "", ['kind = "infection"']),
        ('"R", "V"], rate', '"R"], rate', ["V", "grows for ever"]),
        ("mu = 0.0125", "mu = nan", ["parameters.mu", "finite"]),
        ("mu = 0.0125", "mu = 0.0125\ndiscount = 0.03", ["parameters.discount", "above the first [heading]"]),
        ("mu = 0.0125", "mu = 0.0125\nS = 1", ["'S' is already named"]),
        ("mu = 0.0125", "mu = ", ["not valid TOML", "line 18"]),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
@pytest.mark.parametrize("verb", ["check", "compare"])
def test_a_mistake_names_the_file_the_place_and_the_cause(command, edited, verb, old, new, words):
    outcome = command(verb, edited(BIRTHS, old, new))
    assert (outcome.status, outcome.out) == (2, "")
    assert all(word in outcome.err for word in ["edited.toml", *words]), outcome.err


def test_shares_cannot_take_more_than_everyone(command, edited):
    outcome = command("check", edited(OUTBREAK, "},\n]", '},\n{ from = "S", to = "R", share = 0.3 },\n]'))
    assert outcome.status == 2
    assert "the sum of the shares taken from S is above 1" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["hpv", "--set", "zetta=1"], "Did you mean 'zeta'?"),
        (["hpv", "--set", "zeta=1.5"], "zeta: 1.5 is out of bounds"),
        (["hpv", "--set", "zeta=lots"], "expected a number"),
        (["hvp"], "Did you mean 'hpv'?"),
    ],
)
def test_bad_arguments(command, arguments, words):
    outcome = command("compare", *arguments)
    assert outcome.status == 2
    assert words in outcome.err


@pytest.mark.parametrize(
    ("text", "value"),
    [("-2 ** 2", -4), ("2 ** 3 ** 2", 512), ("2 ** -1", 0.5), ("8 / 4 / 2", 1), ("7 - 2 - 1", 4), ("max(1, 3, 2)", 3),
     ("1 - exp(-1e-20)", 1e-20), ("1 - exp(0) * 2", -1), ("3 - 1 - exp(0)", 1), ("lambda * β + e", 7)],
)  # fmt: skip
def test_arithmetic(text, value):
    assert calculate(parse(text), {"lambda": 2, "β": 3, "e": 1}) == pytest.approx(value, rel=1e-12, abs=0)


def test_a_population_that_starts_empty(command, edited):
    model = edited(MODELS / "vector.toml", '"endemic"', '"outbreak"\nhorizon = 99\ninitial = { S = 0.99, I = 0.01 }')
    assert "X, Y all start empty" in command("check", model).out


def test_stock_needs_a_dose_flow(command, edited):
    outcome = command("stock", edited(BIRTHS, ', kind = "dose"', ""), "--population", 100)
    assert (outcome.status, 'kind = "dose"' in outcome.err) == (2, True)


def test_setting_the_only_decision_is_not_ignored_silently(command):
    assert "The value set for p is not used" in command("compare", "hpv", "--set", "p=0.3").out
