"""Findings, shared by several formats, of content that the solver ignores."""

from collections.abc import Iterable

from meshes.slips import Remark, Slip, text_of

_TIES = "The mesh file ties nodes together"
STRAIGHTENED = Slip(
    "unread",
    "The file describes curved cells in a way that is not read, so they are straightened, wholly "
    "or in part. To keep them, export them for Gmsh. To do without, give curved = false.",
)


def listed(items: Iterable[object], most: int = 6) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def ties(source: str) -> Slip:
    return Slip(
        "unread",
        f"{_TIES} ({source}). These ties are not read, so a tied boundary has zero flux unless the "
        'problem says otherwise. Write periodic = "NAME" or antiperiodic = "NAME" in its table, '
        "with the name of the other side. Parts that are to be joined should share their nodes.",
    )


def is_ties(remark: Remark) -> bool:
    return text_of(remark).startswith(_TIES)


def axisymmetric(source: str) -> Slip:
    return Slip(
        "axisymmetric_elements",
        f"The mesh's elements are axisymmetric ({source}), but the problem is solved as planar. "
        'For magnetostatics, write geometry = "axisymmetric". For the general equation, write '
        'geometry = "planar", and multiply mu, source, neumann and robin by the radius x.',
    )


def partition(evidence: str, remedy: str = "Save the whole mesh in one file.") -> Slip:
    return Slip(
        "incomplete_mesh",
        f"The mesh file is only one partition of a larger mesh: {evidence}. The other partitions "
        f"are not read, and the cut counts as boundary. {remedy}",
    )


def thicknesses(source: str, values: Iterable[float]) -> list[Slip]:
    """A uniform thickness cancels from the equation."""
    if len(distinct := sorted(set(values))) < 2:
        return []
    text = (
        f"The mesh file gives its parts different thicknesses ({source}: {listed(distinct)}), "
        "which are ignored. If they matter, multiply each region's mu and source by its own, and "
        "then accept this finding."
    )
    return [Slip("unread", text)]


def skipped(what: str) -> Slip:
    return Slip(
        "unread",
        f"The mesh file has {what}, which the solver does not read. If that is part of the "
        "domain or its groups, export the mesh again as plain triangles or tetrahedra for Gmsh.",
    )


def partly_read(boundary: str, why: str = "") -> Slip:
    """It counts only if a table names that boundary. Without `why`, the text is its start."""
    return Slip("unread", f"The boundary '{boundary}' is only partly read: {why}")
