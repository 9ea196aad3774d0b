"""Generated code against libsbml, sympy and numpy."""

import ctypes
import re

import libsbml
import numba
import numpy as np
import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st
from models import document, network, python
from pytest import approx

import sbmlosc
from sbmlosc.attractors._size_rule import sized
from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._graph import LIBM, Graph, evaluate
from sbmlosc.codegen._intervals import Range, enclose
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import streams, uniform
from sbmlosc.codegen._routine import Tape, from_python
from sbmlosc.codegen._wide import WIDTH, aligned_zeros
from sbmlosc.odes._right_hand_side import Ode

FUNCTIONS = [
    "sin",
    "cos",
    "tanh",
    "arctan",
    "abs",
    "floor",
    "ceil",
    "exp",
    "ln",
    "log10",
    "sqrt",
    "sec",
    "coth",
    "arcsinh",
    "arccot",
]
NUMBERS = st.sampled_from(["2", "0.5", "3", "1.25", "1e-2"])
FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "c"]) | NUMBERS,
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("piecewise({}, {} < {}, {})".format, inner, inner, inner, inner),
        st.builds("piecewise({}, a >= {} && !(b > {}), 7)".format, inner, inner, inner),
    ),
    max_leaves=10,
)


def run_program(program, inputs, width, parameters=None):
    inputs, constants = np.ascontiguousarray(inputs, dtype=float), program.constants(parameters)
    outputs = np.empty((len(program.outputs), width))
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64)(
        program.address(width=width)
    )
    function(inputs.ctypes.data, constants.ctypes.data, outputs.ctypes.data, 0)
    return outputs


@pytest.mark.slow
@given(FORMULAS)
def test_formulas_mean_what_libsbml_says(formula):
    sbml = document({}, rules=[f"y = {formula}"], a=0.731, b=1.913, c=-0.377, y=0)
    libsbml.SBMLTransforms.clearComponentValues()
    expected = libsbml.SBMLTransforms.evaluateASTNode(
        sbml.getModel().getRule(0).getMath(), sbml.getModel()
    )
    assume(abs(expected) < 1e12)
    assert sbmlosc.load(sbml).values["y"] == approx(expected, rel=1e-9, abs=1e-12)
    compiled = network(
        {},
        rules=[f"y' = {formula}", *(f"{name}' = 1" for name in "abc")],
        a=0.731,
        b=1.913,
        c=-0.377,
        y=0,
    )
    assert Ode(compiled._system)(0.0, compiled._system.state)[-1] == approx(
        expected, rel=1e-9, abs=1e-12
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_networks_against_sympy(seed):
    random = np.random.default_rng(seed)
    laws = [
        "k*{0}",
        "k*{0}*{1}",
        "k*{0}^n/(2 + {0}^n)",
        "k*({0} - {1}/3)/(1 + {0})",
        "k*exp(-{1})*{0}",
        "k*sqrt({0})",
    ]
    reactions = []
    for _ in range(6):
        first, second = random.choice(list("ABCD"), 2, replace=False)
        reactions.append(
            f"{first} <-> {random.integers(1, 3)} {second}; "
            f"cell*{random.choice(laws).format(first, second)}"
        )
    start = dict(zip("ABCD", random.uniform(1, 3, 4), strict=True))
    model = network(
        start, *reactions, volume=2.0, k=random.uniform(0.1, 2), n=random.uniform(1, 3)
    ).with_size(1000)
    system, equations = model._system, model.ode()
    symbols = sympy.symbols(list(equations))
    at = {symbol: start[symbol.name] for symbol in symbols}
    slopes = sympy.Matrix(list(equations.values()))
    expected = np.array(slopes.subs(at), dtype=float).ravel()
    ode, process = Ode(system), process_of(system)
    assert ode(0.0, system.state) / 2 == approx(expected, rel=1e-10)
    assert ode.jacobian(0.0, system.state) == approx(
        np.array(slopes.jacobian(symbols).subs(at), dtype=float), rel=1e-10
    )
    inputs = np.tile([0.0, *system.state * 1000], (8, 1)).T
    rates = run_program(Program(process.propensities.rates), inputs, 8, system.value)[:, 0]
    assert rates.min() >= 0 and process.jumps @ rates / 2000 == approx(expected, rel=1e-10)


@pytest.mark.parametrize("exponent", [2, 2.5, -1, 1.37, 0])
def test_a_wide_tape_gives_the_same_bits_once_it_is_compiled(exponent):
    system = network({"X": 1}, "X -> ; k*X^n/(1 + exp(-X)) + sin(X)^2", k=3, n=exponent)._system
    tape = Tape(process_of(sized(system)).propensities.unguarded, WIDTH)
    inputs, routine = aligned_zeros(2), tape.routine(sized(system))
    inputs[1] = counts = np.arange(1.0, WIDTH + 1) * 300
    from_python(routine, inputs)()
    interpreted = routine.outputs[0].copy()
    tape.compile(routine)
    from_python(routine, inputs)()
    assert np.array_equal(routine.outputs[0], interpreted)
    expected = process_of(sized(system)).rates_at_counts(0.0, counts[:, None])[:, 0]
    assert interpreted == approx(expected, rel=1e-13)


def lanes_of(build, *columns):
    graph = Graph()
    program = Program([build(graph, *(graph.input(k) for k in range(len(columns))))])
    padded = np.array([np.resize(each, -(-len(each) // 8) * 8) for each in columns])
    parts = [
        run_program(program, padded[:, at : at + 8], 8)[0] for at in range(0, padded.shape[1], 8)
    ]
    return np.concatenate(parts)[: len(columns[0])]


SPECIAL = [
    0.0,
    5e-324,
    1e-310,
    2.3e-308,
    1.0,
    1 - 2**-53,
    1 + 2**-52,
    1.7e308,
    np.inf,
    -1.0,
    -np.inf,
    np.nan,
]
WHOLE_RANGE = np.concatenate([SPECIAL, np.geomspace(1e-320, 1e308, 500), np.linspace(0.5, 2, 300)])


@np.errstate(all="ignore")
def test_inlined_log_and_exp():
    np.testing.assert_allclose(
        lanes_of(lambda g, x: g.apply("log", x), WHOLE_RANGE), np.log(WHOLE_RANGE), rtol=1e-15
    )
    x = np.concatenate([SPECIAL, np.linspace(-750, 712, 600), [709.78, -745.1, -1e300]])
    np.testing.assert_allclose(
        lanes_of(lambda g, x: g.apply("exp", x), x), np.exp(x), rtol=1e-15, atol=1e-323
    )


@np.errstate(all="ignore")
@pytest.mark.parametrize("exponent", [0, 0.5, 1, 1.5, 2, 3, 15.5, 16, 17, 0.37, -1, -2.5, 40.1])
def test_inlined_power(exponent):
    x = np.concatenate([WHOLE_RANGE[-np.inf != WHOLE_RANGE][::2], [-2.0, -0.3, 0.0]])
    shared = lanes_of(lambda g, x: g.apply("pow", x, exponent), x)
    varying = lanes_of(lambda g, x, y: g.apply("pow", x, y), x, np.full(len(x), exponent))
    for result in (shared, varying):
        np.testing.assert_allclose(result, x ** float(exponent), rtol=3e-13, atol=1e-320)


@pytest.mark.parametrize(
    "op",
    [*LIBM, "exp", "log", "sqrt", "abs", "floor", "tgamma", "mul", "div", "pow", "lt", "eq", "max"],
)
def test_enclosures_hold_and_derivatives_match(op):
    graph, random = Graph(), np.random.default_rng(0)
    x, y = graph.input(0), graph.input(1)
    node = (
        graph.apply(op, x, y)
        if op in ("mul", "div", "pow", "lt", "eq", "max")
        else graph.apply(op, x)
    )
    low = random.uniform(0 if op == "pow" else -4, 4, (2, 2000))
    high = low + 10 ** random.uniform(-3, 0.7, low.shape)
    inside = low + random.uniform(size=low.shape) * (high - low)
    (bounds,) = enclose([node], {x: Range(x, graph.input(2)), y: Range(y, graph.input(3))})
    (least, most), (value,) = evaluate(bounds, [*low, *high], None), evaluate([node], inside, None)
    assert not ((value < least) | (value > most)).any()
    assert np.isfinite((most - least)[np.isfinite(value)]).mean() > 0.3
    for position, slope in gradients([node])[0].items():
        step = 1e-6 * np.eye(2)[position, :, None]
        (above,), (below,) = (evaluate([node], inside + sign * step, None) for sign in (1, -1))
        smooth = np.abs(above - below) < 1e-4
        assert (evaluate([slope], inside, None)[0] + 0 * value)[smooth] == approx(
            (above - below)[smooth] / 2e-6, rel=1e-4, abs=1e-7
        )


def test_random_streams_match_the_published_generator():
    table = np.array([[1], [2], [3], [4]], dtype=np.uint64).view(float)
    draw = numba.njit(lambda table: uniform(table, 0))
    outputs = [5, 211106232532999, 211106635186183, 9223759065350669058, 9250833439874351877]
    assert [draw(table) for _ in outputs] == [((each >> 12) + 0.5) / 2**52 for each in outputs]
    assert np.array_equal(streams(7, range(10))[4:6].view(int), streams(7, range(4, 6)).view(int))


LANE_KERNEL = """
import re, sbmlosc, numpy
from sbmlosc.attractors._size_rule import sized
from sbmlosc.codegen._routine import Tape, from_python
from sbmlosc.codegen._wide import WIDTH, aligned_zeros
from sbmlosc.codegen._process import process_of
from sbmlosc.stochastic.methods._lanes import Bounded, LaneLoop, lane_count
from sbmlosc.stochastic._job import Job
system = sbmlosc.load("repressilator").with_size(1)._system
job = Job(system, numpy.ones(1), 1, "direct", (), pairs=((0, 1),))
process = process_of(system)
function = LaneLoop(process.propensities, job, Bounded.plain(process)).compile(lane_count())
print(lane_count())
print(re.search(r"define internal[^@]*@body_.*?^}", function.inspect_llvm(), re.S | re.M)[0])
"""


@pytest.mark.slow
def test_lane_kernel_is_vectorised(tmp_path):
    width, code = python(LANE_KERNEL, tmp_path).split("\n", 1)
    arithmetic = re.findall(r"= f(?:add|sub|mul|div) (?:\w+ )*?(<\d+ x double>|double)", code)
    assert int(width) >= 4
    # The few scalar operations pick the way to raise to a power, which all lanes share.
    assert len(arithmetic) - arithmetic.count("double") > 0.9 * len(arithmetic) > 50
    assert all(name.startswith("llvm.") for name in re.findall(r"call [^@]*@([\w.]+)", code))
