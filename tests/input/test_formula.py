"""The formula language."""

import math
from random import Random
from unittest import mock

import numpy as np
import pytest
import ufl
from caps import memory_cap
from hypothesis import given
from hypothesis import strategies as st
from problems import from_text, toml

import solver
from forms.compile.kernels import PointKernel
from forms.symbols import symbols
from solver.input.formulas import evaluation
from solver.input.formulas.evaluation import constant, evaluate, to_ufl
from solver.input.formulas.formula import FUNCTIONS, MAX_DEPTH, parse
from solver.input.values import length
from solver.runtime.errors import InputError


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3^2", 19),
        ("-2**2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("8/4/2*3", 3),
        ("1 - 2 - 3", -4),
        ("1 < 2 < 3", 1),
        ("1 < 3 < 2", 0),
        ("not 1 > 2 and 0 or 1 == 2", 0),
        ("where(a != 3, 1/0, max(1, a, 2))", 3),
        ("atan2(1, -1) / pi", 0.75),
        ("−1.5e+1 × .5 + a²", 1.5),
        ("+".join(["1"] * 5000), 5000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, value):
    assert constant(parse(text), {"a": 3}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "no function"),
        ("a.real", "needs an operator"),
        ("[1][0]", "needs a number"),
        ("lambda: 1", "needs an operator"),
        ("2a", r"Products need a \*"),
        ("2 kA", "'2 kA' has a unit"),
        ("u^3", "No formula can depend on the solution u"),
        ("1,5", "Decimals take a point"),
        ("sqr(2)", "Did you mean 'sqrt'"),
        ("laod", "Did you mean 'load'"),
        ("sin(1, 2)", "takes 1"),
        ("", "but has the end"),
        ("9**9**9**9", "not finite"),
        ("1e999", "not finite"),
        ("sqrt(-1)", "not finite"),
        ("(" * 5000 + "1" + ")" * 5000, "nested more than"),
        ("-" * 5000 + "1", "nested more than"),
        ("1" + "/2" * 5000, "nested more than"),
        ("not " * 4000 + "1", "nested more than"),
        ("1+" * 20_000 + "1", "the limit is"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        constant(parse(text, ["a"]), {"a": 3, "load": 1})


LEAVES = st.one_of(st.floats(0.1, 9).map(repr), st.sampled_from(["a", "pi"]))
FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", " - -"]), inner).map("".join),
        st.tuples(st.sampled_from(["-({})", "({})**2", "sin({})", "abs({})"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        ),
    ),
    max_leaves=10,
)


@given(FORMULAS)
def test_precedence_is_pythons(text):
    try:
        expected = eval(text, {"a": 0.7, "pi": math.pi, "sin": math.sin})
    except ZeroDivisionError:
        return
    assert evaluate(parse(text), {"a": 0.7}) == pytest.approx(expected, rel=1e-7, abs=1e-7)


PIECES = [*"0123456789.e+-*/^(),<>= xta'\"[]\\\0²π", "**", " and ", "not ", "log(", "1e308", " mm"]


def random_formula(random, depth):
    if not depth or random.random() < 0.2:
        return random.choice(["x", "t", "a", "0", "1", "2", "0.5", "1e308"])
    if random.random() < 0.5:
        sign = random.choice([*"+-*/^<>", "==", " and ", " or "])
        return f"({random_formula(random, depth - 1)}){sign}({random_formula(random, depth - 1)})"
    name = random.choice([*FUNCTIONS, "abs", "abs"])
    return (
        f"{name}({','.join(random_formula(random, depth - 1) for _ in range(FUNCTIONS[name][0]))})"
    )


def height(expression):
    """A cycle in UFL's tree ends in a RecursionError here, where UFL would loop for ever."""
    return 1 + max(map(height, expression.ufl_operands), default=0)


@pytest.mark.timeout(60)
@memory_cap()
def test_any_text_gives_a_scalar_or_a_message():
    random, s, scalars = Random(0), symbols(2), 0
    texts = ["".join(random.choices(PIECES, k=random.randrange(12))) for _ in range(1500)]
    texts.append("abs(1*abs(x))")
    for text in texts + [random_formula(random, 3) for _ in range(500)]:
        try:
            with mock.patch.object(evaluation, "with_flat_roots", lambda expression: expression):
                expression = to_ufl(length(text), {"x": s.x[0], "t": s.t}, {"a": 2}, 2)
        except InputError as error:
            assert len(str(error)) > 10
        else:
            assert expression.ufl_shape == () and height(expression) < 30, text
            scalars += 1
    assert scalars > 400


def test_every_function_compiles_to_what_numpy_gives():
    x = symbols(2).x
    calls = [
        f"{name}({', '.join(['x', 'y', 'a'][:least])})" for name, (least, _) in FUNCTIONS.items()
    ]
    calls += ["3*(x > y) + (not x < 0.5 or y >= a)", "where(a > 1, 1/(a - 0.4), x^a)", "2^x"]
    calls += ["abs(abs(x - 1))"]
    trees, points = list(map(parse, calls)), np.array([[0.3, 0.8], [0.9, 0.2]])
    vector = ufl.as_vector([to_ufl(tree, {"x": x[0], "y": x[1]}, {"a": 0.4}, 2) for tree in trees])
    values = {"x": points[:, 0], "y": points[:, 1], "a": 0.4}
    expected = np.transpose([evaluate(tree, values) for tree in trees])
    assert PointKernel(vector, [x])(points) == pytest.approx(expected)


def test_the_deepest_formula_allowed_can_be_differentiated_and_solved():
    law = "t"
    for _ in range(MAX_DEPTH - 3):
        law = f"atan({law})"
    result = solver.solve(from_text(toml(region=f'mu = "1 + {law}"\nsource = 1')), max_levels=1)
    assert -0.14 < result.levels[0].energy < -0.1


@pytest.mark.parametrize(("step", "most"), [("tanh({})", 24), ("hypot({}, 0.01)", 14)])
def test_a_formula_is_refused_before_it_is_too_deep_to_compile(step, most):
    law = "t"
    for _ in range(most):
        law = step.format(law)
    result = solver.solve(from_text(toml(region=f'mu = "1 + {law}"\nsource = 1')), max_levels=1)
    assert -0.14 < result.levels[0].energy < -0.1
    with pytest.raises(InputError, match=r"too deeply to be compiled\. The limit is 14"):
        from_text(toml(region=f'mu = "1 + {step.format(law)}"'))


def test_a_formula_is_refused_before_it_is_too_long_to_compile():
    def source(terms, variable):
        formula = "+".join(f"sin({k}*{variable})" for k in range(terms))
        return from_text(toml(region=f'mu = 1\nsource = "{formula}"'))

    source(400, "pi")
    with pytest.raises(InputError, match="1199 operations; the limit is 1000"):
        source(400, "x")


def test_a_stored_run_opens_whatever_the_limits_are(here, monkeypatch):
    rest = "[boundary.outer]\ndirichlet = 0\n[line.a]\nfrom = [-0.5, 0.5]\nto = [0.5, 0.5]"
    text = toml("l-shape", 'mu = 1\nsource = "1 + x*x*y*y"', rest)
    result = solver.solve(from_text(text), max_levels=1)
    value = result.evaluate([-0.5, 0.5])
    result.save("o")
    monkeypatch.setattr(evaluation, "MAX_OPERATIONS", 2)
    with pytest.raises(InputError, match="the limit is 2"):
        from_text(text)
    monkeypatch.setattr("solver.input.files.MOST_POINTS", 100)
    with pytest.raises(InputError, match="the limit of 100 in all"):
        from_text(text)
    assert solver.read("o").evaluate([-0.5, 0.5]) == value > 0
