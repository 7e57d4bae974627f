"""Enclosures hold what they claim, and pieces fill what they divide."""

import numpy as np
import pytest
import ufl

from forms.compile.kernels import PointKernel
from forms.intervals.conversion import trees_of
from forms.intervals.enclosure import Arithmetic
from forms.intervals.removable import with_limits
from forms.intervals.tree import Program, derivative, named, polynomial
from forms.laws.integration import Antiderivative, integrals
from forms.symbols import symbols
from meshes.simplex.bernstein import bernstein
from meshes.simplex.geometry import measures
from meshes.simplex.pieces import Pieces
from solver.input.formulas.evaluation import to_ufl
from solver.input.formulas.formula import FUNCTIONS, parse

X = symbols(2).x
FORMULAS = [
    *(f"{name}(3*x*y + x)" for name, (least, _) in FUNCTIONS.items() if least == 1),
    "atan2(y, x)",
    "atan2(x*y, x - y^2)",
    "2^x + abs(x)^y",
    "1/(x - y)^3 + x^-2",
    "(x*y > 0) + (x <= y or not y == 0.3)",
    "min(x, y^2, 0.3) * max(x, sin(5*y))",
    "where(x > 0, log(x), acos(y/3))",
    "sqrt(max(0, x - 0.5))",
    "x + exp(-((x - 0.3)/0.01)^2)",
    "tanh((x - 0.3)/0.01)",
    "sin(5*x)/x + (1 - cos(y))/y^2 + x/(exp(x) - 1)",
    "x*y/(x^2 + y^2) + (x + 2*y)/hypot(x, y)",
    "abs(x)*log(abs(x))",
]
EXPRESSIONS = [to_ufl(parse(text), {"x": X[0], "y": X[1]}, {}, 2) for text in FORMULAS]
EXPRESSIONS += [
    ufl.bessel_J(1, 4 * X[0]),
    ufl.bessel_J(0, X[1]),
    ufl.det(ufl.outer(X, ufl.perp(X)) + ufl.Identity(2)),
]


POLYNOMIAL = polynomial([[1, 0, -3], [0.5, 2, 0], [0, 0, 7], [-4, 1, 0]], *trees_of(X, 2))
LONG = [POLYNOMIAL, derivative(POLYNOMIAL, "x1"), polynomial([1, -2, 0, 0, 0, 3], POLYNOMIAL / 9)]


@pytest.mark.parametrize(
    "expression", EXPRESSIONS + LONG, ids=[*FORMULAS, "J", "I", "det", "P", "dP", "PP"]
)
def test_ranges_and_distances_from_polynomials_hold(expression):
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(-2.5, -0.3, (1500, 1, 1))
    corners = random.uniform(-1, 1, (1500, 1, 2)) + sizes * random.normal(size=(1500, 3, 2))
    program = Program(with_limits(trees_of(expression, 2)[0]))
    arithmetic = Arithmetic(len(corners), (2, 8, 50))
    variables = {name: arithmetic.on_simplices(v) for name, v in named("x", corners).items()}
    (f,) = arithmetic.enclose(program, variables)
    points = random.dirichlet([0.4] * 3, 100)
    values = program(named("x", points @ corners))[0]
    assert f.invalid[np.isnan(values).any(axis=1)].all()
    slack = 1e-7 * (1 + abs(values))  # for the samples' own cancellation
    assert not ((values < f.low[:, None] - slack) | (values > f.high[:, None] + slack)).any()
    valid = ~f.invalid & np.isfinite(values).all(axis=1)
    basis = bernstein(2, 3).basis(points)
    rest = values[valid].T - basis @ np.linalg.lstsq(basis, values[valid].T)[0]
    distances = arithmetic.from_polynomials(f, 3)[valid]
    assert (np.sqrt((rest**2).mean(axis=0)) <= distances + slack[valid].max(axis=1) / 10).all()
    assert np.quantile(distances, 0.1) < 1e-3  # they are of some use, too


def test_trees_and_their_derivatives_agree_with_the_compiled_kernels():
    points = np.random.default_rng(1).uniform(0.05, 0.25, (20, 2))
    parts = EXPRESSIONS[:-3]
    compiled = PointKernel(ufl.as_vector([f for e in parts for f in (e, e.dx(0))]), [X])(points)
    trees = [trees_of(expression, 2)[0] for expression in parts]
    program = Program(*(f for tree in trees for f in (tree, derivative(tree, "x0"))))
    assert pytest.approx(compiled, rel=1e-9) == program(named("x", points)).T


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_cut_gives_the_exact_shares(d):
    """The first barycentric coordinate exceeds s on the share (1 - s)^d."""
    values = np.tile(np.eye(d + 1)[0] - 0.3, (2, 1))
    pieces = Pieces.whole(np.arange(2), d + 1, 1).cut(values, np.array([0, 0.1]), np.zeros(2, int))
    shares = np.zeros((2, 3))
    np.add.at(shares, (pieces.owners, pieces.sides[:, 0] + 1), pieces.shares)
    assert shares == pytest.approx(
        np.array([[1 - 0.7**d, 0, 0.7**d], [1 - 0.8**d, 0.8**d - 0.6**d, 0.6**d]])
    )
    if d > 1:
        sizes = measures(pieces.corners[..., 1:])
        assert sizes * 2 / sizes.sum() == pytest.approx(pieces.shares)


@pytest.mark.parametrize("breaks", [[], [1.5]])
def test_integrals_across_a_knee_and_a_root(breaks):
    def function(b):
        return b + 1e4 * np.maximum(b - 1.5, 0) + np.maximum(b - 1.5, 0) ** 0.5

    b = np.array([0, 1e-20, 0.3, 1.5, 1.500001, 1.5005, 7, 1e20])
    past = np.maximum(b - 1.5, 0)
    exact = b**2 / 2 + 5e3 * past**2 + past**1.5 / 1.5
    found = integrals(lambda _, at: function(at), 0 * b, b, np.array(breaks))
    assert found == pytest.approx(exact, rel=2e-12, abs=0)
    assert Antiderivative(function, np.array(breaks))(b) == pytest.approx(exact, rel=2e-12, abs=0)
