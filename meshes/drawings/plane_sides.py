"""Periodic sides in the plane, while only the curves are meshed."""

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.straight import Wireframe
from meshes.simplex.motions import Motion, Shape
from meshes.simplex.nearest import nearest

_SAME = 1e-7  # of the extent
_CLOSEST = 0.6  # of the size that is wanted at a node
_LINE = 1  # Gmsh's number for the element
_SAMPLES = 2000  # on a side. Many, since a spline's parameter has kinks


def shape(frame: Wireframe, tags: list[int]) -> Shape | None:
    """That of these curves, unless one does not lie on the outside."""
    edges = frame.edges(np.isin(frame.lines.entities, tags))
    signs = {tag: _outward(frame, tag) for tag in tags}
    if not all(signs.values()):
        return None
    pieces = 1 + _SAMPLES // (2 * len(edges.tags))
    t = edges.parameters(np.linspace(0, 1, 2 * pieces + 1))
    points = cad.values(1, edges.tags, t)[..., :2]
    # Gauss's rule on the parabola through each three points.
    a, middle, b = (points[:, k:][:, : 2 * pieces : 2, None] for k in range(3))
    s = np.array([[-1], [1]]) / np.sqrt(3)
    slopes = (b - a) / 2 + s * (a + b - 2 * middle)
    nodes = middle + s * (b - a) / 2 + s**2 * ((a + b) / 2 - middle)
    sign = np.array([signs[tag] for tag in edges.tags.tolist()])[:, None, None, None]
    return Shape.of(nodes, sign * slopes[..., ::-1] * (1, -1))


def _outward(frame: Wireframe, tag: int) -> int:
    """1 if the curve's edges have the outside on their right, -1 if on their left, or else 0."""
    surfaces, own = gmsh.model.getAdjacencies(1, tag)[0], frame.lines.on(tag)
    if len(surfaces) != 1 or not len(own):
        return 0
    rim = frame.lines.on([abs(k) for _, k in gmsh.model.getBoundary([(2, surfaces[0])], True)])
    z = frame.points[:, 0] + 1j * frame.points[:, 1]
    # Seen from that edge, a ray to its left crosses the rest of the rim an odd number of times.
    (start, end), others = z[own[0]], rim[(rim != own[0]).any(axis=1)]
    a, b = ((z[others] - (start + end) / 2) / (end - start)).T
    crosses = ((a.real > 0) != (b.real > 0)) & ((a.conj() * b).imag * (a.real - b.real) > 0)
    return 1 if crosses.sum() % 2 else -1


def share_nodes(first: list[int], second: list[int], motion: Motion, extent: float) -> str | None:
    """Each side gets the other's corners, and the finer nodes. Returns a place where that fails.

    Gmsh's own periodic curves must be split at the same points and have the same parameter, and the
    copy ignores the sizes that it needs.
    """
    near = _SAME * extent
    (starts, start_sizes), (ends, end_sizes) = _nodes(first), _nodes(second)
    points = np.vstack([starts, motion.inverse()(ends)])
    # Where both sides are about as fine, the nodes of one are taken rather than a mixture.
    sizes = np.concatenate([start_sizes, 1.1 * end_sizes])
    room, chosen = np.full(len(points), np.inf), []
    for k in np.argsort(sizes, kind="stable"):
        if room[k] > max(_CLOSEST * sizes[k], near):
            chosen.append(k)
            room = np.minimum(room, cad.norm(points - points[k]))
    height = gmsh.model.mesh.getNodes(1, first[0], includeBoundary=True)[1][2]
    for tags, shared in ((first, points[chosen]), (second, motion(points[chosen]))):
        shared = np.column_stack([shared, np.full(len(shared), height)])
        placed = np.any([_remesh(tag, shared, near) for tag in tags], axis=0)
        if not placed.all():
            return cad.place(shared[placed.argmin(), :2], extent)
    return None


def _lines(tag: int) -> tuple[np.ndarray, np.ndarray]:
    """The node numbers [edge, end] of a curve, in its own direction, and their points."""
    nodes, points, _ = gmsh.model.mesh.getNodesByElementType(_LINE, tag, False)
    return nodes.reshape(-1, 2), points.reshape(-1, 2, 3)


def _nodes(tags: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the shorter edge at each. That is 0 at a curve's ends, which must stay."""
    points, sizes = [], []
    for tag in tags:
        ends = _lines(tag)[1][..., :2]
        lengths = cad.norm(ends[:, 1] - ends[:, 0])
        points += [ends[:, 0], ends[-1:, 1]]
        sizes += [[0.0], np.minimum(lengths[1:], lengths[:-1]), [0.0]]
    return np.concatenate(points), np.concatenate(sizes)


def _remesh(tag: int, points: np.ndarray, near: float) -> np.ndarray:
    """Makes those of the points that lie on a curve its nodes, and tells which they are."""
    nodes, old = _lines(tag)
    at_end = np.minimum(cad.norm(points - old[0, 0]), cad.norm(points - old[-1, 1])) <= near
    low, high = np.ravel(gmsh.model.getParametrizationBounds(1, tag))
    grid = np.linspace(low, high, 40 * len(nodes) + 401)[1::2]
    samples = cad.values(1, tag, grid)
    distances, closest = nearest(samples, points)
    inner = (distances <= cad.norm(np.diff(samples, axis=0)).max()) & ~at_end
    t = grid[closest[inner]]
    for _ in range(8):  # Gmsh's own search is too rough, and slow
        t, before = np.clip(cad.towards(tag, t, points[inner]), low, high), t
        if abs(t - before).max(initial=0) <= 1e-14 * (high - low):
            break
    inner[inner] = hits = cad.norm(cad.values(1, tag, t) - points[inner]) <= near
    t = np.sort(t[hits])
    new = cad.values(1, tag, t)
    # Nodes that need hardly any change may be tied to others by the drawing's own statements.
    if len(new) != len(old) - 1 or (cad.norm(new - old[1:, 0]) > 1e-3 * near).any():
        numbers = gmsh.model.mesh.getMaxNodeTag() + 1 + np.arange(len(t))
        chain = np.array([nodes[0, 0], *numbers, nodes[-1, 1]], np.int64)
        gmsh.model.mesh.clear([(1, tag)])
        gmsh.model.mesh.addNodes(1, tag, numbers, new.ravel(), t)
        gmsh.model.mesh.addElementsByType(tag, _LINE, [], np.repeat(chain, 2)[1:-1])
    else:  # or Gmsh's rough spacing would later be evened out by tilting the whole pair
        for number, point, parameter in zip(nodes[1:, 0], new, t, strict=True):
            gmsh.model.mesh.setNode(number, point, [parameter])
    return inner | at_end
