"""What a file holds, in a form common to all formats and not yet checked."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meshes.initial.data import MeshError
from meshes.slips import Remark

SIMPLICES = ("vertex", "line", "triangle", "tetra")


class Label(NamedTuple):
    """What a file calls a group."""

    name: str | None
    tag: int | None

    def __str__(self) -> str:
        return f"'{self.name}'" if self.name is not None else str(self.tag)


@dataclass(frozen=True)
class Block:
    """Simplices of one dimension and order.

    Attributes:
        nodes: Rows of point indices, corners first.
        groups: The rows that belong to each group.
        places: Where the nodes lie, as in `node_orders`. None means VTK's order.
    """

    dimension: int
    nodes: np.ndarray
    groups: dict[Label, np.ndarray] = field(default_factory=dict)
    places: np.ndarray | None = None

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : self.dimension + 1]


@dataclass(frozen=True)
class RawMesh:
    """Blocks may repeat an element, and points may be unused.

    Attributes:
        rounding: The coordinates' rounding error, if the reader can tell it from the format.
        unit: The unit of length, if the file names one.
        periodic: Rows of two point indices that the file ties together.
    """

    points: np.ndarray
    blocks: list[Block]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[Remark] = field(default_factory=list)
    rounding: float = 0.0
    unit: str = ""
    periodic: np.ndarray | None = None


def damaged(cause: str) -> MeshError:
    """The error for a file that breaks its format's rules."""
    return MeshError(f"the file is truncated or damaged: {cause}. Export or copy it again.")


def simplex_dimension(kind: str) -> int:
    """The dimension of an element type, named as in meshio. Refuses all but simplices."""
    stem = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789_")
    stem = {"curve": "line", "tetrahedron": "tetra"}.get(stem, stem)
    if stem in SIMPLICES:
        return SIMPLICES.index(stem)
    plurals = {
        "quad": "quadrilaterals",
        "pixel": "quadrilaterals",
        "hexa": "hexahedra",
        "wedge": "prisms",
        "pyramid": "pyramids",
    }
    what = next((v for k, v in plurals.items() if stem.startswith(k)), f"elements of type {kind}")
    raise MeshError(
        f"the mesh has {what}, and only triangles and tetrahedra are supported. "
        "Mesh it again with those alone (in Gmsh, without Recombine)."
    )


def is_whole(values: np.ndarray) -> bool:
    """Whether the values are integers, even if stored as floats."""
    if values.dtype.kind != "f":
        return values.dtype.kind in "iu"
    return bool(np.all((np.abs(values) <= 2.0**53) & (values == np.rint(values))))


def integers(values: np.ndarray) -> np.ndarray:
    """Counts, tags or node numbers as int64."""
    if not is_whole(values):
        raise damaged("a count, tag or node number is not a whole number")
    return values.astype(np.int64, copy=False)


class Numbering:
    """Finds rows by the numbers a file gives them, which may be sparse and huge."""

    def __init__(self, numbers: np.ndarray, noun: str) -> None:
        self.noun = noun
        self.order = np.argsort(numbers, kind="stable")
        self.sorted = numbers[self.order]
        repeated = self.sorted[1:][self.sorted[1:] == self.sorted[:-1]]
        if repeated.size:
            raise damaged(f"{noun} {repeated[0]} is defined twice")

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        at = np.searchsorted(self.sorted, numbers)
        defined = at < len(self.sorted)
        defined[defined] = self.sorted[at[defined]] == numbers[defined]
        if not defined.all():
            raise damaged(f"{self.noun} {numbers[~defined][0]} is used but not defined")
        return self.order[at]

    def ties(self, pairs: np.ndarray) -> np.ndarray:
        """Likewise for rows of two numbers. Files also tie nodes that they do not hold."""
        return self.rows(pairs[np.isin(pairs, self.sorted).all(axis=1)])


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    """Where each distinct integer occurs."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts)[1:], strict=True))


def leading_run(stream: np.ndarray, width: int, header: slice, most: int) -> np.ndarray:
    """Splits off the first records of a stream, for as long as their `header` stays the same.

    A record is `width` numbers. At most `most` records are returned, one per row.
    """
    most = min(most, len(stream) // width)
    if most < 1:
        raise damaged("its last element is incomplete")
    records = stream[: most * width].reshape(most, width)
    window = 16  # grows, so that many short runs cost no more than one long one
    while True:
        differs = (records[:window, header] != records[0, header]).any(axis=1)
        if differs.any():
            return records[: differs.argmax()]
        if window >= most:
            return records
        window *= 8
