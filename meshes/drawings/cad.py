"""The drawing's own points, curves and surfaces, as Gmsh holds them."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import gmsh
import numpy as np

NOUNS = ("point", "curve", "surface", "volume")
CONICS = ("Circle", "Ellipse")
_STEPS = 30
_GRIDS = {1: (101, 10_007), 2: (23, 151)}  # the second finds a spline's single point out of line


def tags_of(dimension: int) -> list[int]:
    return [tag for _, tag in gmsh.model.getEntities(dimension)]


def copies(dimension: int) -> dict[int, int]:
    """The original of each curve or surface that is a periodic copy."""
    tags = tags_of(dimension)
    originals = map(int, gmsh.model.mesh.getPeriodic(dimension, tags))
    return {tag: abs(of) for tag, of in zip(tags, originals, strict=True) if abs(of) != tag}


def bounds_of(entities: Iterable[tuple[int, int]]) -> np.ndarray:
    """The two corners of their bounding box, which OpenCASCADE pads."""
    boxes = np.array([gmsh.model.getBoundingBox(*entity) for entity in entities])
    return np.array([boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)])


def boundary_of(dimension: int, tags: list[int], to_points: bool = False) -> list[int]:
    entities = [(dimension, tag) for tag in tags]
    parts = gmsh.model.getBoundary(entities, combined=False, oriented=False, recursive=to_points)
    return sorted({abs(tag) for _, tag in parts})


def corners_of(dimension: int, tags: list[int]) -> np.ndarray:
    """The drawing's points on these curves, or in 3D on these surfaces."""
    points = boundary_of(dimension - 1, tags, to_points=True)
    corners = [gmsh.model.getValue(0, tag, []) for tag in points]
    return np.reshape(corners, (-1, 3))[:, :dimension]


def place(point: np.ndarray, extent: float) -> str:
    """For a message, to four or five digits of the extent."""
    rounded = np.round(point, 4 - int(np.floor(np.log10(extent or 1)))) + 0.0
    return "(" + ", ".join(f"{x:.6g}" for x in rounded) + ")"


def values(dimension: int, tag: int | np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """For a surface, the two parameters are along the last axis. Each row may have its own tag."""
    shape = parameters.shape[: parameters.ndim - dimension + 1]
    return _asked(gmsh.model.getValue, dimension, tag, parameters).reshape(*shape, 3)


def tangents(tag: int | np.ndarray, t: np.ndarray) -> np.ndarray:
    return _asked(gmsh.model.getDerivative, 1, tag, t).reshape(*t.shape, 3)


def _asked(
    ask: Callable[..., np.ndarray], dimension: int, tag: int | np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Gmsh answers for one entity at a time, so rows with the same tag should be adjacent."""
    if not isinstance(tag, np.ndarray):
        return np.asarray(ask(dimension, tag, rows.ravel()))
    cuts = pairwise([*np.flatnonzero(np.diff(tag, prepend=-1)).tolist(), len(tag)])
    parts = (ask(dimension, int(tag[a]), rows[a:b].ravel()) for a, b in cuts)
    return np.concatenate([np.zeros(0), *parts])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def norm(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def is_flat(dimension: int, tag: int) -> bool:
    """Whether a curve is straight or a surface plane, whatever it was drawn as."""
    kind = gmsh.model.getType(dimension, tag)
    if kind in ("Line", "Plane") or kind.startswith("Discrete"):
        return True
    if kind in (*CONICS, "Sphere", "Cylinder", "Cone", "Torus"):
        return False
    low, high = gmsh.model.getParametrizationBounds(dimension, tag)
    for count in _GRIDS[dimension]:
        grid = np.meshgrid(*np.linspace(low, high, count).T)
        points = values(dimension, tag, np.stack(grid, axis=-1)).reshape(-1, 3)
        centred = points - points[0]
        normals = np.linalg.svd(centred, full_matrices=False)[2][dimension:]
        if abs(centred @ normals.T).max() > 2e-14 * abs(points).max():
            return False
    return True


def arc(ends: np.ndarray, middles: np.ndarray, s: np.ndarray) -> np.ndarray:
    """[edge, point, coordinate] on circular arcs, at fractions `s` of their angles.

    Each is as far from its chord as the given point near its middle.
    """
    centre, chord = ends.mean(axis=1), ends[:, 1] - ends[:, 0]
    rise = middles - centre
    rise -= (dot(rise, chord) / dot(chord, chord))[:, None] * chord
    half = np.maximum(2 * np.arctan(2 * norm(rise) / norm(chord)), 1e-30)[:, None]
    along = np.sin(half * (2 * s - 1)) / (2 * np.sin(half))
    across = np.sin(half * s) * np.sin(half * (1 - s)) / np.sin(half / 2) ** 2
    return centre[:, None] + along[..., None] * chord[:, None] + across[..., None] * rise[:, None]


def along_splines(tags: np.ndarray, spans: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The parameters [edge, point] at fractions `s` of edges whose ends are at `spans`.

    A spline's own parameter can have kinks where its shape has none, as on a circle that was
    stored as one. So the points are spread like those of an arc.
    """
    ends = values(1, tags, spans)
    middles = values(1, tags, _abreast(tags, spans, ends.mean(axis=1)[:, None], np.array([0.5])))
    return _abreast(tags, spans, arc(ends, middles[:, 0], s), s)


def _abreast(tag: np.ndarray, spans: np.ndarray, targets: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Where the curve has come as far along each chord as the targets. Newton, within a bracket."""
    chords, width = np.diff(values(1, tag, spans), axis=1), np.diff(spans)
    s = np.broadcast_to(s, targets.shape[:2])
    low, high = np.zeros(s.shape), np.ones(s.shape)
    rounding = 4e-16 * abs(targets).max() * norm(chords)
    for _ in range(_STEPS):
        t = spans[:, :1] + s * width
        excess = dot(values(1, tag, t) - targets, chords)
        if (done := abs(excess) <= rounding).all():
            break
        low, high = np.where(excess < 0, s, low), np.where(excess > 0, s, high)
        step = s - excess / (dot(tangents(tag, t), chords) * width)
        s = np.where(done, s, np.where((low <= step) & (step <= high), step, (low + high) / 2))
    return t


def nearest_parameters(dimension: int, tag: int, points: np.ndarray) -> np.ndarray:
    """By Gmsh's own search, which is slow and, on some shapes, rough."""
    parameters = gmsh.model.getClosestPoint(dimension, tag, points.ravel())[1]
    if len(parameters) != len(points) * dimension:
        parameters = gmsh.model.getParametrization(dimension, tag, points.ravel())
    return np.reshape(parameters, (-1, dimension))


def towards(tag: int | np.ndarray, t: np.ndarray, points: np.ndarray) -> np.ndarray:
    """One Gauss-Newton step from these parameters of a curve, to those of its nearest points."""
    slope = tangents(tag, t)
    return t + np.nan_to_num(dot(points - values(1, tag, t), slope) / dot(slope, slope))


def projected(tag: int, points: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """The nearest points on a surface to [simplex, point], from one pair of parameters for each.

    The iteration may leave the parameters' range, so it crosses seams and poles.
    """
    flat = points.reshape(-1, 3)
    tolerance = max(1e-10 * np.ptp(flat, axis=0).max(), 1e-14 * abs(flat).max())
    feet, lost = _descend(tag, flat, np.repeat(guesses, points.shape[1], axis=0), tolerance)
    if len(lost):
        again = _descend(tag, flat[lost], nearest_parameters(2, tag, flat[lost]), tolerance)[0]
        better = ~(norm(feet[lost] - flat[lost]) <= norm(again - flat[lost]))
        feet[lost[better]] = again[better]
    return feet.reshape(points.shape)


def _descend(
    tag: int, points: np.ndarray, uv: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Damped Gauss-Newton. Returns the points reached, and which have not settled."""
    feet, active, damping = values(2, tag, uv), np.arange(len(points)), np.ones(len(points))
    for _ in range(_STEPS):
        slopes = np.reshape(gmsh.model.getDerivative(2, tag, uv[active].ravel()), (-1, 2, 3))
        a, b, miss = slopes[:, 0], slopes[:, 1], points[active] - feet[active]
        aa, bb, ab = dot(a, a) * (1 + 1e-12) + 1e-150, dot(b, b) + 1e-150, dot(a, b)
        du = dot(bb[:, None] * a - ab[:, None] * b, miss) / (aa * bb - ab**2)
        dv = dot(aa[:, None] * b - ab[:, None] * a, miss) / (aa * bb - ab**2)
        step = np.nan_to_num(np.column_stack([du, dv]), posinf=0, neginf=0)
        trial = uv[active] + damping[active, None] * step
        reached = values(2, tag, trial)
        closer = norm(reached - points[active]) <= norm(miss) + tolerance
        uv[active[closer]], feet[active[closer]] = trial[closer], reached[closer]
        damping[active] = np.where(closer, np.minimum(1, 2 * damping[active]), damping[active] / 4)
        active = active[norm(step[:, :1] * a + step[:, 1:] * b) > tolerance]
        if not len(active):
            break
    return feet, active
