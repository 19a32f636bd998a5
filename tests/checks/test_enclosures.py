"""Test that a verdict on an integral or a sum is correct, wherever its mass lies."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from breadth_depth.checks import CheckFailed, Formula, Named, identity

u, v, z, mu = sp.symbols("u v z mu", real=True)
a, s, M = sp.symbols("a s M", positive=True)
k = sp.Symbol("k", integer=True, nonnegative=True)
Gamma = Named(r"\Gamma", sp.gamma)
f = Named.numerical("f", mp.npdf)
NORMAL_MEAN = "Integral(u*Normal(u, mu, s**2), u, -oo, oo) = mu"


def get_verdict(text, **values):
    """Return "true" if holds_at passes, and otherwise the first word of its verdict."""
    try:
        Formula("example", text).holds_at(**values)
    except CheckFailed as error:
        return str(error).split()[1].rstrip(":")
    return "true"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (NORMAL_MEAN, {"mu": 0.05, "s": 0.002}),
        (NORMAL_MEAN, {"mu": 100, "s": 15}),
        (NORMAL_MEAN, {"mu": 20, "s": 0.5}),
        ("Sum(z**k/factorial(k), k, 0, oo) = exp(z)", {"z": [-30, -0.7, 2.5, 100]}),
        (
            "Integral(Abs(u - z)*phi(u), u, -oo, oo) = 2*phi(z) + z*(2*Phi(z) - 1)",
            {"z": [-0.7, 2.5]},
        ),
        ("Integral(1/sqrt(u), u, 0, a) = 2*sqrt(a)", {"a": [0.3, 1e4]}),
        ("Integral((u**2 - 1)*phi(u), u, -oo, oo) = 0", {}),
        ("Integral(1/u, u, 1, a) = ln(a)", {"a": [0.3, 50]}),
        ("Integral(cos(u), u, 0, z) = sin(z)", {"z": [-0.7, 40]}),
        ("Integral(-ln(u)*exp(-u), u, 0, oo) = gamma", {}),
        ("Integral(u**(a - 1)*exp(-u), u, 0, oo) = Gamma(a)", {"a": [1e-4, 50.5]}),
        ("Integral(1/sqrt(1 - u**2), u, -1, 1) = pi", {}),
        ("Integral(u**(-a), u, 1, oo) = 1/(a - 1)", {"a": 1.0001}),
        ("Integral(cos(a*u)*phi(u), u, -oo, oo) = exp(-a**2/2)", {"a": 12}),
        ("Integral(u*exp(-u - exp(-u)), u, -oo, oo) = gamma", {}),
        ("Integral(M*Phi(u)**(M - 1)*phi(u), u, -oo, oo) = 1", {"M": [2.5, 1000]}),
        ("Integral(1 - Phi(u)**2 - Phi(-u)**2, u, 0, oo) = 1/sqrt(pi)", {}),
        ("Integral(u/(exp(u) - 1), u, 0, oo) = pi**2/6", {}),
        ("Integral(phi(u), u, oo, z) = Phi(z) - 1", {"z": [-2, 40]}),
        ("Sum(1/k**2, k, 1, oo) = pi**2/6", {}),
        ("Sum(z**k, k, 0, oo) = 1/(1 - z)", {"z": [-0.9, 0.99]}),
        ("Sum(2**(-Abs(u)), u, -oo, oo) = 3", {}),
        ("sqrt((Integral(Normal(u, 100, 1/100), u, -oo, oo) - 1/2)**2) = 1/2", {}),
    ],
)
def test_holds_at_accepts_true_formula(text, values):
    assert get_verdict(text, **values) == "true"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Integral(u**2*Normal(u, mu, s**2), u, -oo, oo) <= s**2", {"mu": 100, "s": 2}),
        ("Integral(phi(u) + Normal(u, mu, s**2), u, -oo, oo) = 1", {"mu": 1e9, "s": 1e-4}),
        ("Integral(phi(u) + Phi(u - mu) - Phi(u - mu - 1), u, -oo, oo) = 1", {"mu": 5000}),
        ("Integral(phi(u), u, z, oo) = 0", {"z": 40}),
        ("Integral((u**2 - 1 + 1/10**60)*phi(u), u, -oo, oo) = 0", {}),
        ("Sum(2**(-k) + exp(-(k - 3000)**2), k, 0, oo) = 2", {}),
        ("sqrt((Integral(Normal(u, 100, 1/100), u, -oo, oo) - 1/2)**2) = -1/2", {}),
    ],
)
def test_holds_at_refutes_false_formula(text, values):
    assert get_verdict(text, **values) == "false"


@pytest.mark.parametrize(
    ("text", "expected_verdict"),
    [
        ("Sum(2**k, k, 0, oo) = -1", "undefined"),
        ("Sum(1/k, k, 1, oo) <= 1000", "undefined"),
        ("Sum((-1)**k, k, 0, oo) = 1/2", "undecided"),
        ("Integral(1/u, u, -1, 1) = 0", "undecided"),
        ("Integral(1/u**2, u, -1, 2) = -3/2", "undecided"),
        ("Integral(u**(-3/2), u, 0, 1) = -2", "undefined"),
        ("Integral(u/(1 + u**2), u, -oo, oo) = 0", "undefined"),
        ("Integral(1/(u*ln(u)), u, 2, oo) <= 1000", "undecided"),
        ("Integral(sin(u), u, 0, oo) = 1", "undecided"),
        ("Integral(phi(u) + 1/(10**50*u), u, 1, oo) = Phi(-1)", "undefined"),
        ("Integral(1/u, u, 0, 1) - Integral(1/u, u, 0, 1) = 0", "undefined"),
        ("Integral(2/u, u, 0, 1) = 2*Integral(1/u, u, 0, 1)", "undefined"),
    ],
)
def test_divergent_formula_never_passes(text, expected_verdict):
    assert get_verdict(text) == expected_verdict
    for transform_side in (None, lambda side: side.doit()):
        with pytest.raises(CheckFailed):
            Formula("example", text).holds(transform_side)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("Integral(f(u), u, -oo, oo) = 1", "Named.numerical function inside an integral"),
        ("Integral(Integral(u*v, v, 0, u), u, 0, 1) = 1/8", "Integral inside an integral"),
        ("Integral(ln(Abs(u)), u, -1, 1) = -2", "split the integral"),
        ("Integral(sqrt(u), u, -1, 1) = 2/3", "no bound was found"),
        ("Integral(sin(u)/u, u, 0, oo) = pi/2", "Prove the formula with holds"),
    ],
)
def test_formula_without_enclosure_is_undecided_with_hint(text, hint):
    with pytest.raises(CheckFailed, match=f"(?s)^example: undecided.*{hint}"):
        Formula("example", text).holds_at()


def test_holds_proves_conditionally_convergent_integral():
    assert Formula("example", "Integral(sin(u)/u, u, 0, oo) = pi/2").holds(lambda side: side.doit())


def test_identity_does_not_miss_distant_peak():
    total_mass = sp.Integral(sp.exp(-((100 * (u - 900)) ** 2)), (u, -sp.oo, sp.oo))
    with pytest.raises(CheckFailed, match=r"^undecided"):
        identity(total_mass, sp.sqrt(sp.pi) / 100)
    with pytest.raises(CheckFailed, match=r"(?s)^false.*the left side is 0.0177245"):
        identity(total_mass, 0)


def test_formula_call_encloses_integral():
    formula = Formula("example", "z = Integral(u*Normal(u, mu, s**2), u, -oo, oo)")
    assert formula(mu=900, s=0.01) == 900


@pytest.mark.parametrize("left", ["Integral(Abs(a), a, -1, 1)", "Sum(Abs(k), k, -2, 2)"])
def test_parser_rejects_assumption_contradicted_by_limits(left):
    with pytest.raises(ValueError, match=r"must be declared only as (real|integer)"):
        Formula("example", f"{left} = 0")


# Each left side has its true value, and the value that a missed peak or tail would give.
FORMULA_FAMILIES = [
    ("Integral(u*Normal(u, mu, s**2), u, -oo, oo)", "mu", "0"),
    ("Integral(u**2*Normal(u, mu, s**2), u, -oo, oo)", "mu**2 + s**2", "s**2"),
    ("Integral(phi(u) + Normal(u, mu, s**2), u, -oo, oo)", "2", "1"),
    ("Integral(exp(-Abs(u - mu)/s), u, -oo, oo)", "2*s", "s"),
    ("Integral(s/(s**2 + (u - mu)**2), u, -oo, oo)", "pi", "0"),
    ("Integral(exp(-(u - mu)/s)/sqrt(u - mu), u, mu, oo)", "sqrt(pi*s)", "0"),
    ("Integral(1 - Phi((u - mu)/s), u, mu, oo)", "s*phi(0)", "0"),
]


@pytest.mark.parametrize("family_index", range(len(FORMULA_FAMILIES)))
def test_verdict_is_correct_across_locations_and_scales(family_index):
    left, true_value, false_value = FORMULA_FAMILIES[family_index]
    expected_verdicts = {
        f"{left} = {true_value}": "true",
        f"{left} = {false_value}": "false",
        f"{left} >= {true_value} + Abs({true_value})/1000": "false",
    }
    rng = np.random.default_rng(family_index)
    for location, scale in [(1e4, 1e-4), (1e-4, 1e4), *10 ** rng.uniform(-4, 4, size=(2, 2))]:
        values = {"mu": rng.choice([-1, 1]) * location, "s": scale}
        for text, expected_verdict in expected_verdicts.items():
            assert get_verdict(text, **values) == expected_verdict, (text, values)
