"""The model that a problem file describes."""

from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from forms.geometry import Axisymmetric, Cartesian, Inverted
from forms.laws.law import Law
from forms.symbols import Parameter
from meshes.distributed.domain import Domain, build
from meshes.distributed.facets import exterior
from meshes.distributed.partition import balanced
from meshes.distributed.seams import Pairing
from meshes.distributed.search import pulled_inside
from meshes.distributed.shapes import Shapes
from meshes.distributed.tags import Tagged
from meshes.distributed.topology import outline
from meshes.initial.axis import on_axis
from meshes.initial.data import MeshData
from meshes.slips import Remark, prefixed
from solver.input import remarks
from solver.input.description import Description, read_description
from solver.input.files import ProblemFiles
from solver.input.loaded import LoadedProblem
from solver.input.sections.boundaries import Joins, Plan, joined, layout_of, plan_of
from solver.input.sections.boundary_slips import boundary_slips
from solver.input.sections.coils import coils_of
from solver.input.sections.lines import lines_of
from solver.input.sections.materials import ValueReader, materials_of
from solver.input.sections.meshing import refusing
from solver.input.sections.points import points_of
from solver.input.sections.positions import far_positions
from solver.input.sections.requests import RequestReader, requests_of
from solver.input.sections.selection import label_cells, number_of
from solver.input.values import Table, at, heading
from solver.problem.conditions import Condition
from solver.problem.model import Material, Model
from solver.problem.slips import refuse_slips
from solver.quantities.kinds import Kind
from solver.runtime.collective import together
from solver.runtime.errors import InputError

SOURCELESS = "The model has no source: no current, magnet or boundary data. Its field is zero."


def load_problem(files: ProblemFiles, comm: MPI.Intracomm) -> LoadedProblem:
    """Collective."""
    with at(files.name):
        description, mesh = read_description(files.text, files.parameters), files.mesh
        d = comm.bcast(mesh and mesh.dimension)
        geometry, physics = _geometry(description, d), description.physics
        with together(comm), at("[mesh]"), refusing():
            mesh = on_axis(mesh)[0] if mesh and geometry.radial else mesh
        labels, regions = label_cells(mesh) if mesh else (np.zeros(0, int), None)
        regions, rounding = comm.bcast(mesh and (regions, mesh.rounding))
        assert regions
        reader = ValueReader(description, geometry)
        with at("[exact] u"):
            exact = None if description.exact is None else reader.formula(description.exact)
        coils, (lines, fixed) = coils_of(reader, regions), points_of(description)
        with together(comm):
            reached = mesh and [line.labels(mesh, labels) for line in lines]
        sources = list(zip(comm.bcast(reached), (line.density for line in lines), strict=True))
        materials, of_regions = materials_of(
            description, regions, files.tables, geometry, exact, coils, sources
        )
        tags = tuple(number_of(regions.innermost(i), regions.groups) for i in range(len(materials)))
        plan = plan_of(description, reader)

        # The mesh starts on rank 0, where the file's vertex numbers are at hand.
        held = mesh or MeshData(np.zeros((0, d)), np.zeros((0, d + 1), np.int64))
        drawn = _built(comm, held, labels, np.zeros_like(held.cells))
        of_lines = [warning for line in lines for warning in line.check(drawn, materials)]
        domain, joins, deviation = _bounded(description, plan, held, drawn, len(materials))
        if joins.outside:
            materials += (_image(reader, plan, joins),)
            coils = {k: replace(c, densities=np.append(c.densities, 0)) for k, c in coils.items()}
        requests = requests_of(asked := RequestReader(description, regions, coils, d))
        tables = [(f"B-H table of '{name}'", table) for name, table in files.tables.items()]
        warnings: list[Remark] = [*joins.warnings, *description.warnings, *of_regions, *of_lines]
        warnings += remarks.doubtful_depth(description, (size := outline(drawn)).extent)
        warnings += comm.bcast(
            mesh and remarks.corner_contacts(description, mesh, labels, materials)
        )
        warnings += far_positions(description, drawn, joins.pairings)
        if physics.vacuum and _is_idle(materials, plan.conditions):
            warnings.append(SOURCELESS)
        for title, table in tables:
            warnings += prefixed(f"{title}: ", table.warnings)
        model = Model(
            balanced(domain),
            geometry,
            size,
            materials,
            plan.conditions,
            regions={group.key: group.members.tolist() for group in regions.groups},
            tags=tags,
            exact=exact,
            probes={
                name: pulled_inside(drawn, np.array(point), rounding)
                for name, point in (description.probes | files.probes).items()
            },
            warnings=tuple(warnings),
            accept=description.accept | files.accept,
            notes=(
                *(f"{who}: {table.reading}" for who, table in tables),
                *remarks.defaults(description, regions),
                *remarks.net_current(description, regions, materials),
                *remarks.bare_boundary(description, domain),
            ),
            deviation=deviation,
            builtin=bool(description.mesh.builtin),
            pairings=joins.pairings,
            outside=joins.outside,
            coils=coils,
            requests=requests,
            vacuum=physics.vacuum,
            depth=description.depth or 1.0,
            fixed=fixed and fixed._replace(at=pulled_inside(drawn, fixed.at, rounding)),
            caveat="a line current has infinite energy, and is spread over a small disc"
            if lines
            else None,
            lines=lines_of(description, d),
        )

    def request(table: Table) -> Kind:
        alone = replace(description, quantities={"asked": table}, lines={})
        refuse_slips(far_positions(alone, model.domain, model.pairings), model.accept)
        return asked.request(table)

    tagged = comm.bcast(mesh and _tagged(mesh))
    return LoadedProblem(model, physics, description.settings, tagged, files, request)


def _tagged(mesh: MeshData) -> Tagged:
    """Where boundaries overlap, the smaller counts."""
    groups = sorted(mesh.boundaries, key=lambda group: -len(group.members))
    facets = np.vstack([mesh.cells[:0, 1:], *(group.members for group in groups)])
    tags = np.array([number_of(group, mesh.boundaries) for group in groups], int)
    return Tagged(mesh.points[facets], np.repeat(tags, [len(group.members) for group in groups]))


def _is_idle(materials: Sequence[Material], conditions: Sequence[Condition]) -> bool:
    values = [v for m in materials for v in (m.source, m.law.shift, m.law.offset) if v is not None]
    values += [v for c in conditions if not c.joins for k, v in c.values.items() if k != "robin"]
    return all(isinstance(value, Parameter) and not value.value.any() for value in values)


def _geometry(description: Description, d: int) -> Cartesian:
    if d not in (physics := description.physics).dimensions:
        needed = "is planar: it needs a mesh of triangles" if d == 3 else "needs tetrahedra"
        raise InputError(f"{physics.name.capitalize()} {needed}.")
    if description.depth and (d == 3 or description.axisymmetric):
        whole = "mesh in 3D" if d == 3 else "whole ring of an axisymmetric problem"
        raise InputError(f"depth is for planar problems. Results are those of the {whole}.")
    return Axisymmetric(d) if description.axisymmetric else Cartesian(d)


def _built(
    comm: MPI.Intracomm, mesh: MeshData, labels: np.ndarray, on_facets: np.ndarray
) -> Domain:
    shapes = Shapes.of(comm, mesh.points[mesh.cells], mesh.curves)
    return build(comm, mesh.points, mesh.cells, labels, on_facets, shapes=shapes)


def _bounded(
    description: Description, plan: Plan, mesh: MeshData, drawn: Domain, image_label: int
) -> tuple[Domain, Joins, float | None]:
    """The domain with its facets' labels, matched sides and open space; and its deviation."""
    comm, outer = drawn.comm, exterior(drawn)
    # Where each of the mesh's cells stands in the domain.
    order, changed, joins = np.argsort(drawn.mesh.topology.original_cell_index), mesh, Joins()
    on_facets = drawn.facet_labels
    with together(comm):
        if comm.rank == 0:
            layout, warnings = layout_of(description, plan, mesh, outer[order])
            axis = on_axis(mesh)[1] if plan.axis else np.zeros((0, 2), int)
            warnings += boundary_slips(description, layout, axis)
            layout.labels[*axis.T] = plan.axis or 0
            changed, on_facets, joins = joined(layout, image_label)
            if plan.axis and joins.outside:
                on_facets[*on_axis(changed)[1].T] = plan.axis
            if mesh.warnings or mesh.periodic is not None:
                from solver.input.mesh_slips import standing  # slow to import

                warnings = standing(description, layout) + warnings
            joins = replace(joins, warnings=(*warnings, *joins.warnings))
    joins, same, deviation = comm.bcast((joins, changed is mesh, changed.deviation))
    if same:
        return replace(drawn, facet_labels=on_facets[np.argsort(order)]), joins, deviation
    added = 0, len(changed.cells) - len(mesh.cells)
    labels = np.pad(drawn.cell_labels[order], added, constant_values=image_label)
    return _built(comm, changed, labels, on_facets), joins, deviation


def _image(reader: ValueReader, plan: Plan, joins: Joins) -> Material:
    """Kelvin's inversion keeps the law in the plane. With axisymmetry it changes the weight.

    An applied field is that of a current sheet on the rim, as a magnet of twice its size has.
    """
    description, radial, shift = reader.description, reader.geometry.radial, None
    vacuum, nothing = (Parameter(2, value) for value in (description.physics.vacuum or 0, 0.0))
    for name in joins.rims:
        if "applied" in (table := description.boundaries[name]):
            with at(f"{heading('boundary', name)} applied"):
                field = reader.turned(table["applied"], "[Bx, By]", "T")
                if radial or shift is not None or not isinstance(field, Parameter):
                    raise InputError("This is one uniform field, in a planar problem.")
                for pairing in (p for p in joins.pairings if p.labels == plan.image_sides):
                    _check_repeats(field.value, pairing)
            shift = Parameter(2, 2 * field.value)
    outside = joins.outside
    assert outside
    geometry = Inverted(2, tuple(outside.centre), outside.radius) if radial else None
    return Material("open space", Law(2, vacuum, shift=shift), nothing, geometry)


def _check_repeats(field: np.ndarray, pairing: Pairing) -> None:
    if abs(pairing.matrix @ field - pairing.sign * field).max() > 1e-9 * abs(field).max():
        raise InputError(
            "A uniform field does not repeat from this sector to the next. Model the whole device, "
            "or a half of it with antiperiodic sides."
        )
