"""The slips that are refused unless `accept` names them."""

from collections.abc import Collection, Iterable

from meshes.slips import Remark, Slip
from solver.problem.spelling import chosen
from solver.runtime.errors import InputError, suggestion

# docs/slips.md says what each means.
_OF_GEOMETRY = ("crack", "separate_parts", "overlap", "unit", "off_axis")
_OF_MESH_FILES = ("unread", "incomplete_mesh", "axisymmetric_elements")
_OF_PAIRS = ("unpaired_sides", "turned_sides", "sector")
_OF_BOUNDARIES = ("boundary_name", "empty_where", "snapped_where", "inner_dirichlet")
_OF_KEYS = (
    "unused_parameter",
    "overridden",
    "partial_current",
    "far_pivot",
    "fill_with_coercivity",
)
_OF_TABLES = ("table_units", "table_columns", "table_rows", "shifted_magnet", "extrapolation")
SLIPS = _OF_GEOMETRY + _OF_MESH_FILES + _OF_PAIRS + _OF_BOUNDARIES + _OF_KEYS + _OF_TABLES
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
        f"If this is meant, give --accept {options}, or accept = [{names}] in Python or at the "
        "top of a .toml file."
    )
    raise InputError("\n".join(texts))


def by_name(remarks: Iterable[Remark]) -> dict[str, list[str]]:
    """The texts of the slips."""
    texts: dict[str, list[str]] = {}
    for remark in dict.fromkeys(remarks):
        if isinstance(remark, Slip):
            texts.setdefault(remark.name, []).append(remark.text)
    return texts
