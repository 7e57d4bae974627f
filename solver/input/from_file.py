"""The model that a problem file describes."""

from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from forms.geometry import Axisymmetric, Cartesian
from forms.symbols import Parameter
from meshes.distributed.domain import Domain, build
from meshes.distributed.facets import exterior
from meshes.distributed.partition import balanced
from meshes.distributed.search import pulled_inside
from meshes.distributed.shapes import Shapes
from meshes.distributed.tags import Tagged
from meshes.distributed.topology import outline
from meshes.initial.axis import on_axis
from meshes.initial.data import MeshData
from meshes.slips import Remark, prefixed
from solver.input.description import Description, read_description
from solver.input.files import ProblemFiles
from solver.input.loaded import LoadedProblem
from solver.input.sections.boundaries import Joins, Plan, joined, layout_of, open_space
from solver.input.sections.boundary_slips import boundary_slips
from solver.input.sections.materials import ValueReader, coil_of, materials_of
from solver.input.sections.points import points_of
from solver.input.sections.requests import RequestReader, far_positions
from solver.input.sections.selection import Regions, label_cells, number_of
from solver.input.tables import quantity_table
from solver.input.values import Table, at
from solver.problem.model import Material, Model
from solver.problem.requests import Request
from solver.problem.slips import refuse_slips
from solver.runtime.collective import together
from solver.runtime.errors import InputError

_SPREAD = "a line current has infinite energy, and is spread over a small disc"


def load_problem(files: ProblemFiles, comm: MPI.Intracomm) -> LoadedProblem:
    """Collective."""
    with at(files.name):
        description, mesh = read_description(files.text, files.parameters), files.mesh
        d = comm.bcast(mesh and mesh.dimension)
        geometry, physics = _geometry(description, d), description.physics
        with together(comm), at("[mesh]"):
            mesh = on_axis(mesh)[0] if mesh and geometry.radial else mesh
        labels, regions = label_cells(mesh) if mesh else (np.zeros(0, int), None)
        regions, rounding = comm.bcast(mesh and (regions, mesh.rounding))
        assert regions
        reader = ValueReader(
            description.parameters,
            description=description,
            geometry=geometry,
            is_stored=files.is_stored,
        )
        exact = reader.exact  # first, so that its faults are not put down to another key
        coils, of_coils = {}, list[Remark]()
        for name in description.coils:
            coils[name], remarks = coil_of(reader, regions, name)
            of_coils += remarks
        wires, fixed = points_of(description)
        reached = comm.bcast(mesh and [wire.labels(mesh, labels) for wire in wires])
        sources = list(zip(reached, (wire.density for wire in wires), strict=True))
        materials, of_regions = materials_of(reader, regions, files.tables, coils, sources)
        tags = tuple(number_of(regions.innermost(i), regions.groups) for i in range(len(materials)))
        plan = Plan(reader)

        # The mesh starts on rank 0, where the file's vertex numbers are at hand.
        held = mesh or MeshData(np.zeros((0, d)), np.zeros((0, d + 1), np.int64))
        drawn = _built(comm, held, labels, np.zeros_like(held.cells))
        of_wires = [remark for wire in wires for remark in wire.check(drawn, materials)]
        domain, joins, deviation, warnings = _bounded(description, plan, held, drawn, len(tags))
        notes = [f"B-H table of '{name}': {table.reading}" for name, table in files.tables.items()]
        notes += _notes(description, regions, materials, domain)
        if joins.outside:
            materials += (open_space(reader, plan, joins, joins.outside),)
            coils = {k: replace(c, densities=np.append(c.densities, 0)) for k, c in coils.items()}
        if not description.mesh.is_drawing:
            warnings += description.unused_parameters(None)
        warnings += [*of_coils, *of_regions, *of_wires]
        warnings += _doubtful_depth(description, max((size := outline(drawn)).extent))
        warnings += comm.bcast(mesh and physics.warnings(mesh, materials, plan.conditions))
        warnings += far_positions(description, drawn, joins.pairings)
        for name, table in files.tables.items():
            warnings += prefixed(f"B-H table of '{name}': ", table.warnings)
        asked = RequestReader(description, regions, coils, d)
        probes = {**description.probes, **files.probes}
        inside = pulled_inside(drawn, [*map(np.array, probes.values())], rounding)
        model = Model(
            balanced(domain),
            geometry,
            size,
            materials,
            tuple(plan.conditions),
            regions={group.key: group.members.tolist() for group in regions.groups},
            tags=tags,
            exact=exact,
            probes=dict(zip(probes, inside, strict=True)),
            warnings=tuple(warnings),
            accept=description.accept | files.accept,
            notes=tuple(notes),
            deviation=deviation,
            closed_gap=comm.bcast(held.closed_gap),
            builtin=bool(description.mesh.builtin),
            pairings=joins.pairings,
            outside=joins.outside,
            coils=coils,
            requests=asked.requests(),
            vacuum=physics.vacuum,
            is_device=physics.is_device,
            depth=description.depth or 1.0,
            fixed=fixed and fixed._replace(at=pulled_inside(drawn, [fixed.at], rounding)[0]),
            caveat=_SPREAD if wires else None,
            lines=asked.lines(),
        )

    def request(given: Table) -> Request:
        table = quantity_table(reader, "", given)
        alone = replace(description, quantities={"asked": table}, lines={})
        refuse_slips(far_positions(alone, model.domain, model.pairings), model.accept)
        return asked.request(table)

    tagged = comm.bcast(mesh and _tagged(mesh))
    return LoadedProblem(model, physics, description.settings, tagged, files, request)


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
) -> tuple[Domain, Joins, float | None, list[Remark]]:
    """The domain with its facets' labels, matched sides and open space; its deviation; remarks."""
    comm, outer = drawn.comm, exterior(drawn)
    order = np.argsort(drawn.mesh.topology.original_cell_index)  # of the mesh's cells in the domain
    changed, on_facets, joins, remarks = mesh, drawn.facet_labels, Joins(), list[Remark]()
    with together(comm), at():
        if comm.rank == 0:
            layout, remarks = layout_of(description, plan, mesh, outer[order])
            axis = on_axis(mesh)[1] if plan.axis else np.zeros((0, 2), int)
            remarks += boundary_slips(description, layout, axis)
            layout.labels[*axis.T] = plan.axis
            changed, on_facets, joins = joined(layout, image_label)
            if mesh.warnings or mesh.periodic is not None:
                from solver.input.mesh_slips import standing  # slow to import

                remarks = standing(description, layout) + remarks
            remarks += changed.warnings[len(mesh.warnings) :]
    same, *shared = comm.bcast((changed is mesh, joins, changed.deviation, remarks))
    if same:
        return replace(drawn, facet_labels=on_facets[np.argsort(order)]), *shared
    added = 0, len(changed.cells) - len(mesh.cells)
    labels = np.pad(drawn.cell_labels[order], added, constant_values=image_label)
    return _built(comm, changed, labels, on_facets), *shared


def _notes(
    description: Description, regions: Regions, materials: Sequence[Material], domain: Domain
) -> list[str]:
    """Those of the physics. Collective."""
    patterns = [name for name in description.regions if name != "*"]
    patterns += [name for c in description.coils.values() for name in (*c.turns, *c.density)]
    named = {label for pattern in patterns for label in regions.labels(pattern)}
    others = (regions.innermost(k).key for k in range(len(materials)) if named and k not in named)
    sources = np.array(
        [m.source.value if isinstance(m.source, Parameter) else np.nan for m in materials]
    )
    areas = np.nan if description.axisymmetric or description.pairs else regions.measures
    return description.physics.notes(domain, list(dict.fromkeys(others)), sources * areas)


def _doubtful_depth(description: Description, size: float) -> list[str]:
    """One that was probably typed in the drawing's unit."""
    depth, unit = description.depth or 1, description.mesh.unit
    text = (
        f"The depth is {depth:g} m, or {depth / size:.0f} times the mesh's size. It is always in "
        f"metres, although the mesh is in {unit}."
    )
    return [text] if unit != "m" and depth > max(1, 20 * size) else []


def _tagged(mesh: MeshData) -> Tagged:
    """Where boundaries overlap, the smaller counts."""
    groups = sorted(mesh.boundaries, key=lambda group: -len(group.members))
    facets = np.vstack([mesh.cells[:0, 1:], *(group.members for group in groups)])
    tags = np.array([number_of(group, mesh.boundaries) for group in groups], int)
    return Tagged(mesh.points[facets], np.repeat(tags, [len(group.members) for group in groups]))
