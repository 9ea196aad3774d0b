import time

import pytest
import sympy
from models import network

import sbmlosc
from sbmlosc import equations, master_equation
from sbmlosc.symbolic._typeset import Mean, Slope


def section(result, title):
    return next((each for each in result._sections if each.title.startswith(title)), None)


def notes(result):
    return " ".join(map(str, result.notes))


def test_birth_and_death_in_every_form():
    text = str(equations("birth-death"))
    for line in (
        "W_2(X) = X*k_death    [death: X → X - 1]",
        "dp(X)/dt = W_1*p(X - 1) - (W_1 + W_2(X))*p(X) + W_2(X + 1)*p(X + 1)",
        "Moments (they close)",
        "d<X>/dt = k_birth - k_death <X>",
        "dp/dt = -d[p*(W_1 - W_2(X))]/dX + 1/2 d^2[p*(W_1 + W_2(X))]/(dX dX)",
        "dX/dt = -X*k_death + k_birth",
        "- xi_2*sqrt(W_2(X))",
        "Size: 1",
    ):
        assert line in text


@pytest.mark.parametrize("name", ["brusselator", "gene-feedback", "enzyme", "sis"])
def test_the_generating_function_follows_the_jumps(name):
    """From one state G is a monomial, and its speed is the generator of that monomial."""
    model = sbmlosc.load(name)
    state = {sympy.Symbol(each): 3 + at for at, each in enumerate(model.species)}
    marks = {sympy.Symbol(f"z_{x}"): sympy.Rational(7 + count, 9) for x, count in state.items()}
    monomial = sympy.Mul(*(z**count for z, count in zip(marks, state.values(), strict=True)))
    speed = section(equations(model), "Generating").lines[1][1]
    speed = speed.subs(sympy.Symbol("G"), monomial).replace(Slope, sympy.diff)
    powers = "*".join(f"({z})^{x}" for x, z in zip(state, marks.values(), strict=True))
    truth = model.generator(powers).subs(state)
    assert float(speed.subs(marks).subs(model.values)) == pytest.approx(float(truth), rel=1e-12)


def test_moment_equations_hold_for_the_exact_law():
    model = network({"X": 9, "Y": 2}, "2 X -> Y; k*X*(X - 1)", "Y -> 2 X; Y", k=0.2)
    laws = master_equation(model).at([0.4999, 0.5, 0.5001])
    for left, right in section(equations(model), "Moments").lines:
        before, _, after = laws.mean(left.args[0].args[0])
        speed = right.replace(Mean, laws[1].mean).subs("k", 0.2)
        assert float(speed) == pytest.approx((after - before) / 2e-4, rel=1e-5)


def test_rates_are_in_counts():
    model = network({"X": 1}, "2 X -> ; k*X^2*cell", k=1, volume=2).with_size(50)
    x, k, cell = sympy.symbols("X k cell")
    assert section(equations(model), "Rates").lines[0][1] == k * x**2 / (50 * cell)


def test_what_is_left_out_is_said():
    hill = equations(network({"X": 1}, "-> X; 1/(1 + X^2)", "X -> ; X"))
    assert section(hill, "Generating") is None
    assert "r1 is not a short polynomial" in notes(hill)
    assert "d<X>/dt = <W_1(X)> - <W_2(X)>" in str(hill)
    dosed = equations(network({"X": 5}, "X -> ; X", events=["t > 1: X = 9"]))
    assert "leave out e1" in notes(dosed)
    ruled = equations(network({"X": 5}, "X -> ; k*X", k=1, rules=["k' = 2"]))
    assert section(ruled, "Master") is None
    assert "dk/dt = 2" in str(ruled)
    assert "rate rules" in notes(ruled)
    assert "negative" in notes(equations(network({"X": 5}, "X -> ; 1")))


def test_a_large_model_is_quick():
    lines = [f"X{k} + X{k + 1} -> X{k + 2}; X{k}*X{k + 1}" for k in range(200)]
    model = network({f"X{k}": 1 for k in range(202)}, *lines)
    began = time.process_time()
    result = equations(model)
    assert "200 channels" in str(result) + result.latex()
    assert time.process_time() - began < 5


def test_latex_is_balanced_and_names_do_not_clash():
    result = equations(network({"G": 1, "p": 1, "a__b": 0}, "G -> p + a__b; beta*G", beta=1))
    latex = result.latex()
    assert latex.count("{") == latex.count("}")
    assert latex.count(r"\begin{align*}") == latex.count(r"\end{align*}") == 7
    assert r"\beta" in latex
    assert r"a\_\_b" in latex
    assert "dG'/dt" in str(result)
    assert "dp'(G, p, a__b)/dt" in str(result)
