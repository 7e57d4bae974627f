"""A `where`: its truth at rounded coordinates, and the facets that it selects."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from meshes.initial import sides
from meshes.initial.data import MeshData
from meshes.records import frozen
from meshes.simplex.geometry import edge_lengths, measures
from meshes.slips import Slip
from solver.input.formulas.evaluation import NUMPY, check_names, evaluate
from solver.input.formulas.formula import COMPARISONS, KEYWORDS, Node
from solver.runtime.errors import InputError, place

_MARGIN = 2  # times an error, since some programs cut digits off and do not round
SAMPLES = 100_000  # on all facets together, with 16 to 1000 on each. A narrower gap goes unnoticed
BULGE = 0.1  # of a facet's size: how far the curved boundary that it stands for may lie from it
# What a user's own tolerance may cause, as in y > 0.999:
SPILL = 0.06  # of the mesh's extent: how far round a corner the condition reaches
SLIVER = 0.005  # of the selection, on a side that runs on
SLIVER_OF_FACET = 0.1

_LEFT_OUT = (
    "it also holds on parts of facets that are left out",
    "Put mesh nodes where it ends and include them with <= or >=, or write a side as x == 1. "
    'Data can end inside a facet: neumann = "where(y < 0.4, 1, 0)".',
)
_TAKEN = (
    "it fails on parts of facets that are taken",
    "Refine the initial mesh there, or make the boundary a group of the mesh file.",
)


@frozen(eq=True)
class Where:
    """A condition in x, y and z. Values within `slack` always compare as equal."""

    node: Node
    parameters: Mapping[str, float]
    slack: float

    def at(self, points: np.ndarray, errors: np.ndarray, leaning: int = 0) -> np.ndarray:
        """1, 0 or NaN for each point.

        Args:
            errors: Along its first index, vectors by which the points may be off, either way.
            leaning: What becomes of a comparison that the errors leave open. 1 decides it in
                favour of the condition, -1 against it, and 0 takes its sides to be equal.
        """
        moved = [points + sign * _MARGIN * error for error in errors for sign in (1, -1)]
        coordinates = np.moveaxis(np.array([points, *moved]), -1, 0)
        values = {**self.parameters, **dict(zip("xyz", coordinates, strict=False))}
        check_names(self.node, values)
        with np.errstate(all="ignore"):
            truth = self._value(self.node, values, leaning, coordinates.shape[1:])
            return np.abs(np.sign(_nominal(truth)))

    def _value(self, node: Node, values: Mapping, leaning: int, shape: tuple) -> np.ndarray:
        """The first index runs over the points themselves and their displaced copies."""
        if not node.arguments:
            return np.broadcast_to(evaluate(node, values), shape)
        inner = -leaning if node.operation == "not" else leaning
        parts = [self._value(argument, values, inner, shape) for argument in node.arguments]
        if node.operation in COMPARISONS:
            result = self._compared(node.operation, parts[0], parts[1], leaning)
        else:
            tests = len(parts) if node.operation in KEYWORDS else int(node.operation == "where")
            result = NUMPY[node.operation](*map(_nominal, parts[:tests]), *parts[tests:])
            if node.operation in ("sign", "atan2"):  # their jumps are no measure of an error
                result = np.where(abs(result - result[0]) >= 1, result[0], result)
        return np.broadcast_to(result, shape)

    def _compared(self, sign: str, left: np.ndarray, right: np.ndarray, leaning: int) -> np.ndarray:
        a, b, spreads = _nominal(left), _nominal(right), (_spread(left), _spread(right))
        is_open = (a == b) | (abs(a - b) <= self.slack + sum(spreads))
        if sign in ("<", ">"):
            # x > 0.7 is false and x > 0.7 - 1e-9 is true where x is a rounded 0.7.
            low, high = map(_rounded, (a, b), spreads) if leaning == 0 else (a, b)
            holds = low < high - self.slack if sign == "<" else low > high + self.slack
        elif sign == "!=":
            holds = ~is_open
        else:
            holds = is_open | (a < b if sign == "<=" else a > b if sign == ">=" else False)
        if leaning:
            holds = np.where(is_open & (sum(spreads) > 0), leaning > 0, holds)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, holds)


def _alternatives(node: Node) -> Iterator[tuple[int, int, Node]]:
    """For each term of an `or`: its number, how many there are, and the condition with it alone."""
    if node.operation == "or":
        terms = _terms(node)
        for number, term in enumerate(terms, 1):
            yield number, len(terms), term
            yield from _alternatives(term)
    elif node.operation == "and":
        for term, other in (node.arguments, node.arguments[::-1]):
            for number, count, alone in _alternatives(term):
                yield number, count, Node("and", (alone, other))


def _terms(node: Node) -> list[Node]:
    if node.operation != "or":
        return [node]
    return [term for argument in node.arguments for term in _terms(argument)]


def _nominal(values: np.ndarray) -> np.ndarray:
    """The value at the point or, if rounding has made that NaN, at one beside it."""
    return np.where(np.isnan(values[0]), np.fmin.reduce(values), values[0])


def _spread(values: np.ndarray) -> np.ndarray:
    """What the errors can change together."""
    changes = np.abs(values[1:] - _nominal(values))
    return np.nan_to_num(np.fmax(changes[::2], changes[1::2]), posinf=0).sum(axis=0)


def _rounded(values: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """A much shorter decimal number, where there is one within the spread."""
    unit = 10.0 ** np.ceil(np.log10(100 * spread))
    nearest = np.rint(values / unit) * unit
    return np.where(abs(nearest - values) <= spread, nearest, values)


def select(
    where: Where, mesh: MeshData, side: np.ndarray, among: str
) -> tuple[np.ndarray, list[Slip]]:
    """The facets of the side with all their vertices there. `among` names one of those facets."""
    nodes, normals = sides.vertices_of(mesh, side), sides.normals_of(mesh, side)
    corners, axes = mesh.points[nodes], np.eye(mesh.dimension)[:, None, None]
    # However coarse the rounding, it must not confuse a vertex with its neighbours.
    limits = 0.02 * edge_lengths(mesh.points[mesh.cells[side[:, 0]]]).min(axis=1)[:, None, None]
    errors = np.minimum(mesh.rounding, limits) * axes
    holds = where.at(corners, errors)
    if np.isnan(holds).any():
        raise InputError(
            f"The condition is not a number at {place(corners[np.isnan(holds)][0])}: it "
            "divides 0 by 0, or takes a root or logarithm of a negative number. Exclude such "
            "points, as in x > 0 and log(x) < 1."
        )
    chosen, points = holds.all(axis=1), sides.points_on(mesh, side, _samples(corners))
    blurs = np.minimum(mesh.rounding + (mesh.deviation or 0), limits) * axes
    wrong = where.at(points, blurs) == np.where(chosen, 0, 1)[:, None]
    if not chosen.any():
        advice = "x, y and z are in metres."
        if wrong.any():
            advice = f"It holds only on parts of facets, as at {place(points[wrong][0])}. "
            advice += "Put mesh nodes where it ends, and include them with <= or >=."
        raise InputError(f"No {among} has all its vertices there. {advice}")
    slips = [
        Slip(
            "empty_where",
            f"where has an 'or' whose alternative {number} of {count} selects no facet. Check its "
            "numbers, which are in metres, or remove it.",
        )
        for number, count, alone in _alternatives(where.node)
        if not replace(where, node=alone).at(corners, errors).all(axis=1).any()
    ]

    # A facet may merely cut across a curve, as for hypot(x, y) == 1.
    bulges = (BULGE * edge_lengths(corners).max(axis=1)[:, None] * normals)[:, None]
    for leaning, alike in ((1, chosen), (-1, ~holds.any(axis=1))):
        rows = np.flatnonzero(alike & wrong.any(axis=1))
        truth = where.at(points[rows], np.vstack([blurs[:, rows], bulges[None, rows]]), leaning)
        wrong[rows] &= truth == (leaning < 0)
    # The condition may reach a little round a corner, but not along a side that runs on.
    beside = np.zeros_like(mesh.points)
    beside[nodes[chosen]] = normals[chosen, None]
    runs_on = (beside[nodes] * normals[:, None]).sum(axis=2).max(axis=1) > np.cos(np.radians(30))
    spans = (np.ptp(corners, axis=1) / np.ptp(mesh.points, axis=0)).max(axis=1)
    wrong[~runs_on & (wrong.mean(axis=1) * spans <= SPILL)] = False

    sizes = measures(corners)
    for (fault, remedy), facets in ((_LEFT_OUT, ~chosen), (_TAKEN, chosen)):
        parts = np.where(facets, sizes * wrong.mean(axis=1), 0)
        share, worst = parts.sum() / sizes[chosen].sum(), parts.argmax()
        if share > SLIVER or parts.sum() > SLIVER_OF_FACET * sizes[parts > 0].sum():
            text = (
                f"where snapped to whole facets: {fault}, as around "
                f"{place(points[worst, wrong[worst]].mean(axis=0))}. That is {100 * share:.3g} % "
                f"of what it selects. {remedy}"
            )
            slips.append(Slip("snapped_where", text))
    return side[chosen], slips


def _samples(corners: np.ndarray) -> np.ndarray:
    """Barycentric coordinates of points that fill a facet evenly."""
    count = int(np.clip(SAMPLES // max(1, len(corners)), 16, 1000))
    s = (np.arange(count) + 0.5) / count
    if corners.shape[1] == 2:
        return np.column_stack([1 - s, s])
    t = (0.5 + np.arange(count) * (5**0.5 - 1) / 2) % 1
    return np.column_stack([1 - s**0.5, s**0.5 * (1 - t), s**0.5 * t])
