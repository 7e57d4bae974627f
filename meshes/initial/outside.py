"""Open space by Kelvin's inversion, which maps the outside of a circle to a second disc.

That image lies in the same place as the mesh, and shares only the rim with it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from meshes.initial import sides
from meshes.initial.data import MeshData, MeshError
from meshes.simplex.curves import Curves, bent
from meshes.simplex.geometry import signed_measures
from meshes.simplex.motions import Motion

_ROUND = 1e-9  # of the radius
_OUTLINES = (
    "Open space needs the mesh's whole outer outline to be a circle; with axisymmetry, a half "
    "circle from axis to axis; or the arc of a sector whose sides are paired by a rotation about "
    "its centre. Surround the model with air up to such an outline, and make all of it open. "
    "For a box of air, give dirichlet = 0 instead."
)

type Cut = tuple[np.ndarray, np.ndarray, Motion]


class Outside(NamedTuple):
    """A mesh with the image of its outside, whose cells and vertices come after its own.

    Attributes:
        sides: For a sector, the image's straight sides, in the order of those of the cut.
        cut: For a sector, the index of the cut whose motion pairs them.
    """

    mesh: MeshData
    centre: np.ndarray
    radius: float
    sides: tuple[np.ndarray, np.ndarray] | None
    cut: int | None


def with_image(mesh: MeshData, rim: np.ndarray, axisymmetric: bool, cuts: list[Cut]) -> Outside:
    """Appends the image of the space beyond the rim. Call `on_axis` and `paired` first.

    Raises:
        MeshError: If the rim is not one of the outlines for which the inversion is exact.
    """
    if mesh.dimension != 2:
        raise MeshError("open space is for 2D meshes only. Give the boundary dirichlet data.")
    if not len(rim):
        raise MeshError(f"the open boundary has no facets. {_OUTLINES}")
    rim = np.unique(rim, axis=0)
    if len(inside := rim[~sides.is_exterior(mesh)[*rim.T]]):
        raise _refusal(mesh, "lies inside the domain at", sides.vertices_of(mesh, inside)[0, 0])
    edges = sides.vertices_of(mesh, rim)
    clockwise = signed_measures(mesh.points[np.column_stack([edges, mesh.cells[*rim.T]])]) < 0
    tails, heads = np.where(clockwise[:, None], edges[:, ::-1], edges).T
    ends = np.concatenate([np.setdiff1d(tails, heads), np.setdiff1d(heads, tails)])
    if len(ends) > 2:
        raise _refusal(mesh, "is in several pieces, of which one ends at", ends[0])

    shares = np.linspace(0, 1, 2 * sides.order_of(mesh) + 3)
    samples = sides.points_on(mesh, rim, np.column_stack([1 - shares, shares])).reshape(-1, 2)
    centre, radius, tolerance = _circle(mesh, samples)
    if (distances := np.hypot(*(mesh.points - centre).T)).max() > radius + tolerance:
        raise _refusal(mesh, "does not enclose the mesh, which reaches", distances.argmax())
    cut, backwards = None, False
    if axisymmetric:
        if not len(ends) or mesh.points[ends, 0].any():
            off = ends[mesh.points[ends, 0].argmax()] if len(ends) else tails[0]
            raise _refusal(mesh, "does not run from axis to axis, but stops at", off)
        centre = np.array([0.0, mesh.points[ends, 1].mean()])
    elif len(ends):
        cut, backwards = _cut_between(mesh, ends, cuts)
        centre = cuts[cut][2].centre
    distances = np.hypot(*(samples - centre).T)
    if np.ptp(distances) > 4 * tolerance:
        about = "the axis" if axisymmetric else "the paired sides' rotation"
        raise _refusal(mesh, f"has its centre apart from {about}; it ends at", ends[0])
    radius = float(distances.mean())

    start = ends[0] if len(ends) else tails[0]
    offsets = (mesh.points - centre) @ [1, 1j]
    angles = np.angle(offsets / offsets[start]) % (2 * np.pi)
    angles[start] = 0
    order = np.argsort(angles[tails])
    chain = np.append(tails[order], ends[1:])
    is_broken = (np.roll(chain, -1)[: len(rim)] != heads[order]).any()
    if is_broken or (np.diff(angles[chain]) <= 0).any():
        raise _refusal(mesh, "does not run once around the mesh, from", start)

    from meshes.initial.discs import disc  # SciPy is slow to import

    unit_points, cells, lines = disc(angles[chain], closed=not len(ends))
    placed = unit_points @ [1, 1j] * radius * offsets[start] / abs(offsets[start])
    points = centre + np.column_stack([placed.real, placed.imag])
    lines = lines[::-1] if backwards else lines
    if axisymmetric:
        points[lines, 0] = 0.0
    elif cut is not None:
        points[lines[1, :-1]] = cuts[cut][2](points[lines[0, :-1]])
    numbers = np.concatenate([chain, len(mesh.points) + np.arange(len(points) - len(chain))])
    image = MeshData(np.vstack([mesh.points, points[len(chain) :]]), numbers[cells])
    bulges = sides.bulges_of(mesh, rim)
    curved = bulges.any(axis=(1, 2))
    image = replace(image, curves=bent(image.cells, edges[curved], bulges[curved]))
    radial = [np.column_stack([line[:-1], line[1:]]) for line in numbers[lines]]
    _check_image(image, np.vstack([edges, *radial]), unit_points[cells])

    # The inversion takes the rim for a true circle.
    whole = _joined(mesh, image).strayed(abs(distances - radius).max())
    if cut is None:
        return Outside(whole, centre, radius, None, None)
    first, second = (sides.side_with(whole, line) for line in radial)
    return Outside(whole, centre, radius, (first, second), cut)


def _refusal(mesh: MeshData, fault: str, vertex: int | np.integer) -> MeshError:
    where = sides.place(mesh.points[vertex], sides.size_of(mesh))
    return MeshError(f"the open boundary {fault} {where}. {_OUTLINES}")


def _circle(mesh: MeshData, samples: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The centre and the radius of the circle through the samples, and their tolerance."""
    middle = samples.mean(axis=0)
    scale = abs(samples - middle).max()
    x = (samples - middle) / scale
    fit = np.linalg.lstsq(np.column_stack([2 * x, np.ones(len(x))]), (x**2).sum(axis=1))[0]
    centre = middle + scale * fit[:2]
    distances = np.hypot(*(samples - centre).T)
    radius = float(distances.mean())
    tolerance, misses = _ROUND * radius + 4 * mesh.rounding, abs(distances - radius)
    if misses.max() > tolerance:
        where = sides.place(samples[misses.argmax()], radius)
        raise MeshError(
            f"the open boundary is not a true circle: at {where} it is {misses.max() / radius:.2g} "
            "of the radius off the nearest one. If it is a polygon or has parabolas in place of "
            'arcs, give a drawing as the mesh file, or curved = "fit" under [mesh]. If a '
            f'straight side is the axis x = 0, give geometry = "axisymmetric". {_OUTLINES}'
        )
    return centre, radius, tolerance


def _cut_between(mesh: MeshData, ends: np.ndarray, cuts: list[Cut]) -> tuple[int, bool]:
    """The cut that turns one end of the arc into the other, and whether it starts at the last."""
    tolerance = _ROUND * sides.size_of(mesh) + 4 * mesh.rounding
    for index, (first, second, motion) in enumerate(cuts):
        for backwards, (start, end) in enumerate((ends, ends[::-1])):
            if (
                motion.angle
                and start in sides.vertices_of(mesh, first)
                and end in sides.vertices_of(mesh, second)
                and np.linalg.norm(motion(mesh.points[start]) - mesh.points[end]) <= tolerance
            ):
                return index, bool(backwards)
    raise _refusal(mesh, "is an arc whose ends no paired sides turn into each other, at", ends[0])


def _check_image(image: MeshData, outline: np.ndarray, intended: np.ndarray) -> None:
    """The cells were made for an exact circle and straight edges, so test the real ones."""
    corners = image.points[image.cells]
    sound = signed_measures(corners) * signed_measures(intended) > 0
    if sound.all():
        sound = image.least_densities > 0
    exterior = sides.vertices_of(image, np.argwhere(sides.is_exterior(image)))
    once = np.bincount(sides.set_numbers(np.vstack([exterior, outline]))) == 1
    if once.any() or not sound.all():
        where = sides.place(corners[sound.argmin()].mean(axis=0), sides.size_of(image))
        near = "" if sound.all() else f" near {where}"
        raise MeshError(
            f"the space beyond the open boundary cannot be meshed{near}: its edges are too long, "
            "or too uneven. Mesh the circle more finely and evenly."
        )


def _joined(mesh: MeshData, image: MeshData) -> MeshData:
    curves = mesh.curves
    if curves and image.curves:
        curved = np.append(curves.cells, image.curves.cells + len(mesh.cells))
        curves = Curves(curved, np.concatenate([curves.bulges, image.curves.bulges]))
    cells = np.vstack([mesh.cells, image.cells])
    return replace(mesh, points=image.points, cells=cells, curves=curves)
