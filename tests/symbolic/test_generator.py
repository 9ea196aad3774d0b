"""The generator of the process."""

import sympy

import sbmlosc


def test_generator_of_a_product_has_the_noise_term():
    S, I, beta, V = sympy.symbols("S I beta V")  # noqa: E741
    model = sbmlosc.load("epidemic")
    slopes = model.ode(keep_parameters=True)
    extra = model.generator("S*I", keep_parameters=True) - I * slopes["S"] - S * slopes["I"]
    assert sympy.simplify(extra + beta * S * I / V + sympy.Symbol("r") * I) == 0
