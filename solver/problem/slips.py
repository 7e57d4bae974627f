"""The slips that are refused unless `accept` names them."""

from collections.abc import Collection, Iterable

from meshes.slips import Remark, Slip
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError, suggestion

SLIPS = {
    # The drawing or the mesh.
    "crack": "Parts touch but share no nodes, so no flux passes between them",
    "separate_parts": "The mesh is in separate parts, with nothing between them",
    "overlap": "Parts of a drawing overlap, so that a group's numbers may mean other parts",
    "unit": "A device's drawing has no unit, and is implausibly large in metres",
    "off_axis": "An axisymmetric mesh just misses the axis",
    "unread": "The mesh file has content that is not read, such as ties or thicknesses",
    "incomplete_mesh": "The mesh file lacks cells: it is one partition, or a surface has none",
    "axisymmetric_elements": "The mesh file's elements are axisymmetric, but the problem is not",
    # Boundaries.
    "unpaired_sides": "The mesh file ties sides together, but the problem says nothing of them",
    "turned_sides": "The two sides of a gap match only after a turn",
    "sector": "Copies of the sector do not make up the whole circle",
    "boundary_name": "A boundary with `where` has nearly the name of one of the mesh's groups",
    "empty_where": "An alternative of `where` selects nothing",
    "snapped_where": "`where` ends in the middle of a facet",
    "inner_dirichlet": "A device's Dirichlet boundary is partly on the outline, and partly inside",
    # Values.
    "unused_parameter": "A parameter has no effect, or the drawing overwrites it",
    "overridden": "A table or a key has no effect, since something else replaces it",
    "partial_current": "Only a part of a current flows",
    "far_pivot": "A torque's pivot lies far outside the mesh",
    "fill_with_coercivity": "`fill` is given for a magnet whose `coercivity` it does not weaken",
    # B-H tables.
    "table_units": "A table's values are unlikely in the units that were assumed",
    "table_columns": "Other columns, or another table of the file, could be meant",
    "table_rows": "A row of a table is incomplete, and is left out",
    "shifted_magnet": "A magnet's table disagrees with its `remanence` or `coercivity`",
    "extrapolation": "The field lies past the end of a table, where the curve is not known",
}
MOST_SHOWN = 6


def slip_names(value: object) -> frozenset[str]:
    """Those that a value of `accept` gives: a list, or text with commas."""
    words = value.split(",") if isinstance(value, str) else value
    if not isinstance(words, list | tuple | set | frozenset):
        raise InputError(f'accept needs a list of names, such as ["crack"], not {value!r:.60}.')
    names = set()
    for word in words:
        if not (name := chosen(word, SLIPS)):
            raise InputError(f"accept has no name {word!r:.60}. {suggestion(str(word), SLIPS)}")
        names.add(name)
    return frozenset(names)


def refuse_slips(remarks: Iterable[Remark], accept: Collection[str]) -> None:
    """Raise for those that are not accepted."""
    slips = [remark for remark in dict.fromkeys(remarks) if isinstance(remark, Slip)]
    if not (refused := [slip for slip in slips if slip.name not in accept]):
        return
    texts = [slip.text for slip in refused[:MOST_SHOWN]]
    if len(refused) > MOST_SHOWN:
        texts.append(f"There are {len(refused) - MOST_SHOWN} more such findings.")
    names = ", ".join(f'"{name}"' for name in sorted({*accept, *(slip.name for slip in refused)}))
    options = ",".join(sorted({slip.name for slip in refused}))
    texts.append(
        f"If this is meant, put accept = [{names}] at the top of the problem file, "
        f"or give --accept {options}."
    )
    raise InputError("\n".join(texts))


def by_name(remarks: Iterable[Remark]) -> dict[str, list[str]]:
    """The texts of the slips."""
    texts: dict[str, list[str]] = {}
    for remark in dict.fromkeys(remarks):
        if isinstance(remark, Slip):
            texts.setdefault(remark.name, []).append(remark.text)
    return texts
