"""Enclosures on pieces of the variables that `Simplices.variables` gives at points."""

from collections.abc import Callable, Collection
from functools import cache
from math import factorial

import numpy as np

from forms.intervals import tree
from forms.intervals.affine import Enclosure
from forms.intervals.enclosure import Arithmetic
from forms.intervals.tree import Node, Program, named
from meshes.simplex.bernstein import basis_of
from meshes.simplex.mapping import Simplices
from meshes.simplex.pieces import Pieces

DENSITY = tree.variable("w0")


def enclosed_variables(
    arithmetic: Arithmetic, simplices: Simplices, pieces: Pieces, names: Collection[str]
) -> dict[str, Enclosure]:
    """The variables that have these names, and the others of their letters."""
    letters, d, k = {name[0] for name in names}, simplices.dimension, simplices.vertices - 1
    derived = letters & {"n", "w"}
    polynomials = (letters - derived) | ({"j"} if derived and simplices.curved else set())
    enclosures: dict[str, Enclosure] = {}
    for letter in sorted(polynomials):
        enclosures |= _polynomials(arithmetic, simplices, pieces, letter)
    if derived and simplices.curved:
        mean = factorial(k) * simplices.measures[pieces.owners]
        signs = simplices.outward if k < d else np.where(simplices.mirrored, -1, 1)
        given = {"mean": mean, "sign": 1.0 if signs is None else signs[pieces.owners]}
        given = {name: arithmetic.constant(value) for name, value in given.items()}
        program = _density_and_normal(d, k, "n" in derived)
        density, *normal = arithmetic.enclose(program, enclosures | given)
        return enclosures | {"w0": density} | {f"n{i}": n for i, n in enumerate(normal)}
    if "n" in derived:
        normals = simplices.normals(np.eye(k + 1)[:1], pieces.owners)[:, 0]
        enclosures |= {name: arithmetic.constant(n) for name, n in named("n", normals).items()}
    return enclosures | {"w0": arithmetic.constant(1.0)} if "w" in derived else enclosures


def _polynomials(
    arithmetic: Arithmetic, simplices: Simplices, pieces: Pieces, letter: str
) -> dict[str, Enclosure]:
    if (simplices, letter) not in pieces.cache:
        pieces.cache[simplices, letter] = _expanded(simplices, pieces, letter)
    parts = pieces.cache[simplices, letter]
    enclose: Callable[..., Enclosure] = (
        arithmetic.on_curves if parts[1:] else arithmetic.on_simplices
    )
    return {
        f"{letter}{i}": enclose(*(part[..., i] for part in parts)) for i in range(parts[0].shape[2])
    }


def _expanded(simplices: Simplices, pieces: Pieces, letter: str) -> tuple[np.ndarray, ...]:
    """Its tangent at the vertices. If it is not affine, also bounds on its terms and its range."""
    affine, control = simplices.polynomials(letter, pieces.owners)
    values = pieces.corners @ affine
    if control is None or control.shape[1] == 1:
        return (values,)
    basis = basis_of(control, simplices.vertices - 1)
    control = pieces.restricted(control)
    tangent, terms = basis.expansion(control)
    # NumPy reduces far more quickly along the first axis than along a middle one.
    hull = np.ascontiguousarray((basis.lattice @ values + control).swapaxes(0, 1))
    return values + tangent, terms, hull.min(axis=0), hull.max(axis=0)


def jacobian(d: int, k: int) -> list[list[Node]]:
    return [[tree.variable(f"j{i * k + j}") for j in range(k)] for i in range(d)]


def cofactors(rows: list[list[Node]]) -> list[Node]:
    """As in `meshes.simplex.curves`, of a matrix that has one column less than it has rows."""
    if len(rows) == 2:
        return [rows[1][0], -rows[0][0]]
    return [rows[i - 2][0] * rows[i - 1][1] - rows[i - 1][0] * rows[i - 2][1] for i in range(3)]


def adjugate(d: int) -> list[list[Node]]:
    """A cell's inverse Jacobian times its determinant."""
    j = jacobian(d, d)
    if d == 2:
        return [[j[1][1], -j[0][1]], [-j[1][0], j[0][0]]]
    return [cofactors([[row[k - 2], row[k - 1]] for row in j]) for k in range(3)]


@cache
def _density_and_normal(d: int, k: int, normal: bool) -> Program:
    j, mean, sign = jacobian(d, k), tree.variable("mean"), tree.variable("sign")
    if k == d:
        terms = [a * row[0] for a, row in zip(adjugate(d)[0], j, strict=True)]
        return Program(sum(terms[1:], terms[0]) * (sign / mean))
    vector = cofactors(j) if k == d - 1 else [row[0] for row in j]
    square = sum((v * v for v in vector[1:]), vector[0] * vector[0])
    return Program(square**0.5 / mean, *(v * sign * square**-0.5 for v in vector if normal))
