"""The model that a problem file describes."""

from dataclasses import replace
from difflib import get_close_matches

from mpi4py import MPI

import numpy as np

from forms.symbols import Expr
from meshes.data import MeshData
from meshes.domain import Domain, build
from meshes.facets import exterior
from meshes.geometry import edge_lengths
from meshes.partition import balanced
from meshes.search import pulled_inside
from solver.collective import together
from solver.errors import InputError
from solver.input.document import Document, at, formula, heading, read_document
from solver.input.evaluation import check_names
from solver.input.files import Source
from solver.input.materials import expression, materials_of, means_exact
from solver.input.selection import facets_of, label_cells, matching, no_match
from solver.input.units import UNITS, length_unit
from solver.input.where import Where
from solver.input.where_facets import Candidates, select
from solver.problem.model import Condition, Model
from solver.problem.settings import Settings


def model_of(source: Source, comm: MPI.Intracomm) -> tuple[Model, Settings]:
    """The model and the file's settings. Collective."""
    with at(source.name):
        document = read_document(source.text, source.parameters)
        mesh = source.mesh
        labels, regions = label_cells(mesh) if mesh else (np.zeros(0, int), None)
        facts = mesh and (regions, mesh.dimension, mesh.rounding, _mesh_warnings(document, mesh))
        regions, d, rounding, warnings = comm.bcast(facts)
        assert regions
        if document.magnetic and d != 2:
            raise InputError("Magnetostatics is planar: it needs a mesh of triangles.")
        with at("[exact] u"):
            exact = None if document.exact is None else expression(document, document.exact, d)
        materials, doubts = materials_of(document, regions, source.tables, d, exact)
        warnings += [*document.warnings, *doubts]
        conditions = tuple(_condition(document, name, d, exact) for name in document.boundaries)

        # The mesh starts on rank 0, where the file's vertex numbers are at hand.
        held = mesh or MeshData(np.zeros((0, d)), np.zeros((0, d + 1), np.int64))
        domain = build(comm, held.points, held.cells, labels, np.zeros_like(held.cells))
        outside, facet_labels = np.argwhere(exterior(domain)), domain.facet_labels.copy()
        snapped = []
        with together(comm):
            for label, name in enumerate(document.boundaries if mesh else (), 1):
                with at(heading("boundary", name)):
                    pairs, remarks = _facets(document, name, held, domain, outside)
                facet_labels[*pairs.T] = label
                snapped += [f"{heading('boundary', name)} {remark}" for remark in remarks]
        warnings += comm.bcast(snapped + _replaced(document, facet_labels))
        probes = {
            name: pulled_inside(domain, np.array(point), rounding)
            for name, point in document.probes.items()
        }

        tables = [(f"B-H table of '{name}'", table) for name, table in source.tables.items()]
        model = Model(
            balanced(replace(domain, facet_labels=facet_labels)),
            materials,
            conditions,
            regions={group.key: group.members.tolist() for group in regions.groups},
            tags=tuple(regions.number(regions.innermost(i)) for i in range(len(materials))),
            exact=exact,
            probes=probes,
            magnetic=document.magnetic,
            warnings=(*warnings, *(f"{who}: {w}" for who, t in tables for w in t.warnings)),
            notes=tuple(f"{who}: {table.reading}" for who, table in tables),
        )
    return model, document.settings


def _mesh_warnings(document: Document, mesh: MeshData) -> list[str]:
    warnings = [*mesh.warnings, *_near_misses(document, mesh)]
    declared, used = length_unit(mesh.unit), document.mesh.get("unit", "m")
    if declared and UNITS[declared] != UNITS[used]:
        warnings.append(
            f"The mesh file says that its unit is {declared}, but it is read in {used}. If the "
            f'file is right, give unit = "{declared}" under [mesh].'
        )
    return warnings


def _near_misses(document: Document, mesh: MeshData) -> list[str]:
    """With `where`, any name is allowed, so a misspelt one would pass in silence."""
    names = {group.name.casefold(): group.name for group in mesh.boundaries if group.name}
    return [
        f"{heading('boundary', name)} names no group, so where searches the whole boundary. "
        f"Did you mean '{names[near[0]]}'?"
        for name in document.boundaries
        if not matching(name, mesh.boundaries)
        and (near := get_close_matches(name.casefold(), names, 1, 0.8))
    ]


def _replaced(document: Document, facet_labels: np.ndarray) -> list[str]:
    """Warnings of tables that are left with no facet. "*" is only a default."""
    return [
        f"{heading('boundary', name)} has no effect: later tables replace it on every facet. "
        "Remove it, or put the more general table first."
        for label, name in enumerate(document.boundaries, 1)
        if name != "*" and label not in facet_labels
    ]


def _condition(document: Document, name: str, dimension: int, exact: Expr) -> Condition:
    table = document.boundaries[name]
    dirichlet = "dirichlet" in table
    key = "dirichlet" if dirichlet else "neumann"
    with at(f"{heading('boundary', name)} {key}"):
        if means_exact(document, table[key]):
            return Condition(name, dirichlet, exact if dirichlet else None)
        return Condition(name, dirichlet, expression(document, table[key], dimension))


def _facets(
    document: Document, name: str, mesh: MeshData, domain: Domain, outside: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Rows of (cell, local facet) that a boundary table means, and warnings."""
    where = document.boundaries[name].get("where")
    groups = [] if name == "*" else matching(name, mesh.boundaries)
    if not groups and name != "*" and where is None:
        raise no_match(name, mesh.boundaries, "boundary")
    pairs = facets_of(domain, groups) if groups else outside
    if where is None:
        return pairs, []
    with at("where"):
        test = formula(where, document.parameters)
        check_names(test, document.parameters | dict.fromkeys("xyz"[: mesh.dimension]))
        extent = np.ptp(mesh.points, axis=0)
        slack = 1e-10 * min(1.0, extent.max())  # of a mesher's coordinates
        # However coarse the rounding, it must not confuse a vertex with its neighbours.
        shortest = edge_lengths(domain.corners(pairs[:, 0])).min(axis=1)
        errors = np.minimum(mesh.rounding, 0.02 * shortest)
        nodes, corners = domain.facet_nodes(pairs), domain.facet_corners(pairs)
        facets = Candidates(nodes, corners, domain.normals(pairs), errors, extent)
        among = f"facet of '{name}'" if groups else "boundary facet"
        chosen, warnings = select(Where(test, document.parameters, slack), facets, among)
    return pairs[chosen], warnings
