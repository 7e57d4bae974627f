"""Gives the two sides of a pair in the plane the same nodes, before the surfaces are meshed.

Gmsh's own periodic curves must be split at the same points and have the same parameter, and the
copy ignores the sizes that it needs. Here each side gets the other's corners, and the finer nodes.
"""

import gmsh
import numpy as np

from meshes.drawings import cad
from meshes.drawings.periodic import Pair, refusal
from meshes.simplex.motions import Motion
from meshes.simplex.nearest import nearest

_SAME = 1e-7  # of the extent
_CLOSEST = 0.6  # of the size that is wanted at a node
_LINE = 1  # Gmsh's number for the element


def share_nodes(pair: Pair, motion: Motion, extent: float) -> None:
    near = _SAME * extent
    (first, first_sizes), (second, second_sizes) = _nodes(pair.first), _nodes(pair.second)
    points = np.vstack([first, motion.inverse()(second)])
    # Where both sides are about as fine, the nodes of one are taken rather than a mixture.
    sizes = np.concatenate([first_sizes, 1.1 * second_sizes])
    room, chosen = np.full(len(points), np.inf), []
    for k in np.argsort(sizes, kind="stable"):
        if room[k] > max(_CLOSEST * sizes[k], near):
            chosen.append(k)
            room = np.minimum(room, cad.norm(points - points[k]))
    height = gmsh.model.mesh.getNodes(1, pair.first[0], includeBoundary=True)[1][2]
    for tags, shared in ((pair.first, points[chosen]), (pair.second, motion(points[chosen]))):
        shared = np.column_stack([shared, np.full(len(shared), height)])
        placed = np.any([_remesh(tag, shared, near) for tag in tags], axis=0)
        if not placed.all():
            lost = cad.place(shared[placed.argmin(), :2], extent)
            raise refusal(pair, 2, f"one does not pass through {lost}, as the other demands")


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
    t = _parameters(tag, points, 20 * len(nodes) + 200)
    inner = (cad.norm(cad.values(1, tag, t) - points) <= near) & ~at_end
    t = np.sort(t[inner])
    new = cad.values(1, tag, t) if len(t) else np.zeros((0, 3))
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


def _parameters(tag: int, points: np.ndarray, samples: int) -> np.ndarray:
    """Of the nearest points on a curve. Gmsh's own search is too rough, and slow."""
    low, high = np.ravel(gmsh.model.getParametrizationBounds(1, tag))
    grid = low + (high - low) * (np.arange(samples) + 0.5) / samples
    t = grid[nearest(cad.values(1, tag, grid), points)[1]]
    for _ in range(8):
        slope = cad.tangents(tag, t)
        step = cad.dot(points - cad.values(1, tag, t), slope) / cad.dot(slope, slope)
        t = np.clip(t + np.nan_to_num(step), low, high)
    return t
