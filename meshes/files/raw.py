"""What a file holds, in a form common to all formats and not yet checked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from meshes.initial.data import MeshError
from meshes.slips import Remark

# What meshio and XDMF call the simplices of each dimension, before the number of nodes.
_SIMPLICES = (
    "vertex polyvertex",
    "line polyline curve edge",
    "triangle tri",
    "tetra tetrahedron tet",
)

type Members = dict[Label, np.ndarray]
type Names = dict[tuple[int, int], str]  # of groups, by dimension and tag


class Label(NamedTuple):
    """What a file calls a group."""

    name: str | None
    tag: int | None = None

    def __str__(self) -> str:
        return f"'{self.name}'" if self.name is not None else str(self.tag)


@dataclass
class Block:
    """Simplices of one dimension and order.

    Attributes:
        nodes: Rows of point indices, corners first.
        groups: The rows that belong to each group.
        places: Where the nodes lie, as in `node_orders`. None means VTK's order.
    """

    dimension: int
    nodes: np.ndarray
    groups: Members = field(default_factory=dict)
    places: np.ndarray | None = None

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : self.dimension + 1]


@dataclass
class RawMesh:
    """A reader fills it in. Blocks may repeat an element, and points may be unused.

    Attributes:
        rounding: The coordinates' rounding error, if the reader can tell it from the format.
        unit: The unit of length, if the file names one.
        periodic: Rows of two point indices that the file ties together.
    """

    points: np.ndarray
    blocks: list[Block] = field(default_factory=list)
    names: Names = field(default_factory=dict)
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[Remark] = field(default_factory=list)
    rounding: float = 0.0
    unit: str = ""
    periodic: np.ndarray | None = None


def damaged(cause: str) -> MeshError:
    """The error for a file that breaks its format's rules."""
    return MeshError(f"the file is truncated or damaged: {cause}. Export or copy it again.")


def miscounted(section: str) -> MeshError:
    return damaged(f"{section} does not hold as many entries as it announces")


def unsupported(kind: object) -> MeshError:
    return MeshError(
        f"the mesh has elements of type {kind}. Only triangles and tetrahedra up to order 10 are "
        "read, and no quadrilaterals, hexahedra, prisms or pyramids. Mesh it again without them "
        "(in Gmsh, without Recombine)."
    )


def simplex_dimension(kind: str) -> int:
    stem = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789_")
    for dimension, stems in enumerate(_SIMPLICES):
        if stem in stems.split():
            return dimension
    raise unsupported(kind)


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
        if len(repeated := self.sorted[1:][np.diff(self.sorted) == 0]):
            raise damaged(f"{noun} {repeated[0]} is defined twice")

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        at = np.searchsorted(self.sorted, numbers)
        if len(undefined := numbers[self.sorted.take(at, mode="clip") != numbers]):
            raise damaged(f"{self.noun} {undefined[0]} is used but not defined")
        return self.order[at]

    def ties(self, pairs: np.ndarray) -> np.ndarray:
        """Likewise for rows of two numbers. Files also tie nodes that they do not hold."""
        return self.rows(pairs[np.isin(pairs, self.sorted).all(axis=1)])


def by_tag(tags: np.ndarray, untagged: int | None = None) -> Members:
    """The rows at which each tag occurs, but for the one that means no group."""
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    groups = zip(distinct.tolist(), np.split(order, starts)[1:], strict=True)
    return {Label(None, tag): rows for tag, rows in groups if tag != untagged}


def runs(
    stream: np.ndarray, header: slice, width_of: Callable[[np.ndarray], int]
) -> Iterator[np.ndarray]:
    """Splits a stream of numbers into tables of consecutive records that have the same `header`.

    `width_of` tells the length of the record with which a stream begins.
    """
    while len(stream):
        if not 0 < (width := width_of(stream)) <= len(stream):
            raise damaged("its last element is incomplete")
        records = stream[: len(stream) // width * width].reshape(-1, width)
        window = 16  # grows, so that many short runs cost no more than one long one
        while window < len(records) and (records[:window, header] == stream[header]).all():
            window *= 8
        differs = (records[:window, header] != stream[header]).any(axis=1)
        yield (run := records[: np.append(differs, True).argmax()])
        stream = stream[run.size :]
