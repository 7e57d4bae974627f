"""The model that DOLFINx objects and UFL callables describe."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh
from ufl.algorithms.analysis import extract_type

from forms.geometry import Cartesian
from forms.intervals.conversion import trees_of
from forms.laws.law import Law
from forms.mending import with_flat_roots
from forms.symbols import Expr, adopt, symbols
from forms.terms import manufactured_source
from meshes.distributed.exchange import SharedSum
from meshes.distributed.facets import exterior
from meshes.distributed.partition import balanced
from meshes.distributed.topology import outline
from solver.input.dolfinx_mesh import domain_of
from solver.input.tables import curved_choice
from solver.input.values import at
from solver.problem.conditions import Condition, kind_with
from solver.problem.model import Material, Model
from solver.problem.slips import slip_names
from solver.problem.spelling import chosen
from solver.runtime.collective import lasting
from solver.runtime.errors import InputError

type Tag = int | str  # the text "*" stands for all others


def model_of(
    msh: mesh.Mesh,
    cell_tags: mesh.MeshTags | None,
    facet_tags: mesh.MeshTags | None,
    regional: Mapping[str, object],
    boundary: Mapping[str, object],
    exact: object,
    probes: Mapping[str, object],
    curved: object,
    accept: object,
) -> Model:
    """`regional` and `boundary` hold the arguments of `Problem` that may be given by tag."""
    comm, d = lasting(msh.comm), msh.topology.dim
    if msh.topology.cell_name() not in ("triangle", "tetrahedron") or msh.geometry.dim != d:
        raise InputError("The mesh must be of triangles in the plane or of tetrahedra in space.")
    solution = None if exact is None else _expression("exact", exact, d, symbols(d).x)

    tags = np.zeros(msh.topology.index_map(d).size_local, int)
    _check_tags(comm, msh, cell_tags, "cell_tags", d)
    if cell_tags is not None:
        owned = cell_tags.indices < len(tags)
        tags[cell_tags.indices[owned]] = cell_tags.values[owned]
    present = _occurring(comm, tags)
    tables = {name: _by_tag(name, value, present) for name, value in regional.items()}
    materials = tuple(_material(tag, tables, d, solution) for tag in present)

    _check_tags(comm, msh, facet_tags, "facet_tags", d - 1)
    on_facets = [] if facet_tags is None else _occurring(comm, facet_tags.values)
    given: dict[Tag, dict[str, object]] = {}
    for key, values in boundary.items():
        for tag, value in _by_tag(key, values, on_facets).items():
            given.setdefault(tag, {})[key] = value
    keys = sorted(given, key=lambda tag: tag != "*")

    labels = np.searchsorted(present, tags), _facet_labels(msh, facet_tags, keys)
    domain, warnings = domain_of(comm, msh, *labels, curved_choice(curved))
    if "*" in keys:
        domain.facet_labels[exterior(domain) & (domain.facet_labels == 0)] = 1
    return Model(
        balanced(domain),
        Cartesian(d),
        outline(domain),
        materials,
        tuple(_condition(tag, given[tag], d, solution) for tag in keys),
        regions={str(tag): [label] for label, tag in enumerate(present)},
        tags=tuple(present),
        exact=solution,
        probes={name: _numbers(f"Probe '{name}'", point) for name, point in probes.items()},
        warnings=tuple(warnings),
        accept=slip_names(accept),
    )


def _check_tags(
    comm: MPI.Comm, msh: mesh.Mesh, tags: mesh.MeshTags | None, name: str, dimension: int
) -> None:
    if tags is None:
        return
    if tags.dim != dimension:
        raise InputError(f"{name} must mark entities of dimension {dimension}, not {tags.dim}.")
    # A twin with the same cells, as from reading a file twice, numbers its entities alike.
    ours, theirs = (t.connectivity(t.dim, 0).array for t in (msh.topology, tags.topology))
    fits = np.array_equal(ours, theirs)
    if fits and (entities := tags.topology.index_map(dimension)):
        count = entities.size_local + entities.num_ghosts
        fits = bool(((tags.indices >= 0) & (tags.indices < count)).all())
    if not all(comm.allgather(fits)):
        raise InputError(
            f"{name} belongs to another mesh. Make the tags on this one, or after refining, carry "
            "them over with dolfinx.mesh.transfer_meshtag."
        )


def _occurring(comm: MPI.Comm, tags: np.ndarray) -> list[int]:
    return np.unique(np.concatenate(comm.allgather(np.unique(tags)))).tolist()


def _by_tag(name: str, value: object, present: list[int]) -> dict[Tag, object]:
    if not isinstance(value, Mapping):
        return {} if value is None else {"*": value}
    for tag in value:
        if tag != "*" and tag not in present:
            raise InputError(f"{name} names the tag {tag!r}, but the tags given are {present}.")
    return dict(value)


def _numbers(name: str, value: object) -> np.ndarray:
    """NumPy alone would take True for 1, None for NaN, and a date for a count of days."""
    try:
        parts = np.asarray(value, object).ravel()
        if value is None or any(np.asarray(part).dtype.kind in "bcmM" for part in (value, *parts)):
            raise TypeError
        numbers = np.array(value, float)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{name} needs real numbers, not {value!r:.60}.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} holds {value!s:.60}, which is not finite. Give finite numbers.")
    return numbers


def _expression(name: str, value: object, d: int, *arguments: Expr, shape: tuple = ()) -> Expr:
    try:
        if callable(value) and not hasattr(value, "ufl_shape"):
            value = value(*arguments)
        if isinstance(value, ufl.core.expr.Expr):
            for literal in extract_type(value, ufl.classes.ScalarValue):
                _numbers("It", literal.value())
        else:
            _numbers("It", getattr(value, "value", value))
        expression = with_flat_roots(adopt(value, d))
        trees_of(expression, d)  # it refuses what is not arithmetic on the arguments
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} cannot be used: {error}") from error
    if expression.ufl_shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {expression.ufl_shape}.")
    return expression


def _data(name: str, value: object, d: int, solution: Expr) -> Expr | None:
    """None for "exact"."""
    if not isinstance(value, str):
        s = symbols(d)
        return _expression(name, value, d, *((s.x, s.n) if name == "neumann" else (s.x,)))
    if not chosen(value, ["exact"]) or solution is None:
        raise InputError(f'{name} takes no text but "exact", and that needs the argument exact.')
    return None


def _material(tag: int, tables: dict[str, dict[Tag, object]], d: int, solution: Expr) -> Material:
    s = symbols(d)
    given = {name: table.get(tag, table.get("*")) for name, table in tables.items()}
    kinds = [k for k in ("mu", "flux") if tag in tables[k]]
    kinds = kinds or [k for k in ("mu", "flux") if "*" in tables[k]]
    if len(kinds) != 1:
        raise InputError(f"Region '{tag}' needs one law: either mu or flux.")
    if kinds == ["mu"]:
        form = {"mu": _expression("mu", given["mu"], d, s.x, s.t)}
    else:
        form = {"general": _expression("flux", given["flux"], d, s.x, s.g, shape=(d,))}
    for name in (name for name in ("alpha", "lipschitz") if given[name] is not None):
        if (number := _numbers(name, given[name])).shape or number <= 0:
            raise InputError(f"{name} must be one positive number, not {given[name]!r:.60}.")
        form[name] = float(number)
    law = Law(d, **form)
    source = _data("source", 0.0 if given["source"] is None else given["source"], d, solution)
    source = manufactured_source(law, Cartesian(d), solution) if source is None else source
    return Material(str(tag), law, source)


def _condition(tag: Tag, given: Mapping[str, object], d: int, solution: Expr) -> Condition:
    with at(f"Boundary '{tag}' has {' and '.join(given)}"):
        kind = kind_with(given)
    return kind(str(tag), {key: _data(key, value, d, solution) for key, value in given.items()})


def _facet_labels(msh: mesh.Mesh, facet_tags: mesh.MeshTags | None, keys: list[Tag]) -> np.ndarray:
    """For each owned cell's facets, one more than the position of its tag among the keys."""
    topology, d = msh.topology, msh.topology.dim
    topology.create_entities(d - 1)
    index_map = topology.index_map(d - 1)
    labels = np.zeros(index_map.size_local + index_map.num_ghosts)
    for label, tag in enumerate(keys, 1):
        if tag != "*" and facet_tags is not None:
            labels[facet_tags.indices[facet_tags.values == tag]] = label
    # A shared facet may be tagged on only some of its ranks.
    shared = SharedSum(index_map)
    counts = shared((labels > 0).astype(float))
    labels = np.rint(shared(labels) / np.maximum(counts, 1))
    facets = topology.connectivity(d, d - 1).array.reshape(-1, d + 1)
    return labels[facets[: topology.index_map(d).size_local]]
