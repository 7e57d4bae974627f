"""The problem as it was understood, in words and numbers: the content of problem.json."""

import numpy as np

from forms.symbols import Expr, Parameter
from solver.discrete.solution import Solution
from solver.discrete.state import at_centres
from solver.input.description import Description, read_description
from solver.input.files import ProblemFiles
from solver.output.fields import line_files
from solver.output.options import command
from solver.physics import Physics
from solver.problem.conditions import Condition
from solver.problem.model import Model
from solver.problem.settings import Settings
from solver.storage import formats
from solver.storage.tables import Json

ARROWS = 80  # places in a magnet from which the picture chooses


def describe(u: Solution, physics: Physics, settings: Settings, files: ProblemFiles | None) -> Json:
    """Collective. Without `files`, the problem came from code."""
    model = u.space.model
    description = read_description(files.text, files.parameters) if files else None
    parameters = description.parameters.items() if description else ()
    has_unit = description and (description.physics.unit or description.mesh.unit != "m")
    return {
        "format_version": formats.PROBLEM_VERSION,
        "name": files.name if files else "A problem from Python",
        "physics": physics.name,
        "axisymmetric": model.geometry.radial,
        "depth": description and description.depth,
        "unit": description.mesh.unit if description and has_unit else "",
        "sector": model.sector and model.sector.angle,
        "open": bool(model.outside),
        "notes": model.description,
        "parameters": {name: value for name, value in parameters if name not in physics.constants},
        "regions": _regions(u, physics),
        "boundaries": [
            {"name": c.name, "label": label, "condition": _condition(c, label, model, description)}
            for label, c in enumerate(model.conditions, 1)
            if not (model.outside and c.joins and c.name == "outside")
        ],
        "coils": {name: coil.current for name, coil in model.coils.items()},
        "lines": [
            {"name": name, "file": file, "path": _path(model.lines[name].points)}
            for name, file in line_files(model).items()
        ],
        "text": files and files.text,
        "command": files and description and _command(files, description.settings, settings, model),
    }


def _path(points: np.ndarray) -> list:
    return points[np.unique(np.linspace(0, len(points) - 1, 73).round().astype(int))].tolist()


def _condition(
    condition: Condition, label: int, model: Model, description: Description | None
) -> str:
    for pairing in (pairing for pairing in model.pairings if label in pairing.labels):
        other = model.conditions[sum(pairing.labels) - label - 1]
        return f"{condition.title} with {other.name}"
    typed = description.boundaries.get(condition.name, {}) if description else {}
    given = {key: typed.get(key, _number(value)) for key, value in condition.values.items()}
    if condition.fixes_value:
        return f"u = {given[condition.keys[0]]}"
    return condition.title if condition.joins else ", ".join(f"{k} = {v}" for k, v in given.items())


def _number(value: Expr | None) -> str:
    return f"{float(value.value):.6g}" if isinstance(value, Parameter) else "a formula"


def _regions(u: Solution, physics: Physics) -> list[Json]:
    """One for each tag that the fields show."""
    model, comm, initial = u.space.model, u.space.comm, u.space.model.domain
    cells, count = initial.cells(), len(model.materials)
    areas = comm.allreduce(np.bincount(initial.cell_labels, cells.measures, count).astype(float))
    curves = [_curve(u, index) for index in range(len(u.space.parts))]
    regions = {}
    for label, tag in enumerate(model.tags):
        if tag in regions:
            continue
        holding = (name for name, labels in model.regions.items() if label in labels)
        name = min(holding, key=lambda name: areas[model.regions[name]].sum())
        material, index = model.materials[label], u.space.discretisation.material_of[label]
        law, area = material.law, float(areas[: len(model.tags)][np.equal(model.tags, tag)].sum())
        wound = any(coil.densities[label] for coil in model.coils.values())
        air = (_is_empty(u, index, material.source) and not wound) or physics.stands_for_air(name)
        region: Json = {"name": name, "tag": tag, "measure": area, "air": air}
        region |= {"law": _law(u, index, physics), "curve": curves[index]}
        if law.table:
            b = law.table.points[1:]
            region["points"] = [b.tolist(), (law.table.segment(b * b)[:, 0] * b).tolist()]
        if not isinstance(material.source, Parameter):
            region["source"] = "a source that varies"
        elif density := float(material.source.value):
            region["source"] = physics.source(density, area)
            towards = int(np.sign(density)) * model.geometry.sense
            region["towards"] = towards if "currents" in physics.features else 0
        if law.shift is not None or law.offset is not None:
            region |= _magnet(u, label, physics)
        regions[tag] = region
    return [regions[tag] for tag in sorted(regions)]


def _is_empty(u: Solution, index: int, source: Expr) -> bool:
    """Whether it is air, or as good as that."""
    mu, vacuum = u.space.parts[index].material.examined.constant_mu, u.space.model.vacuum
    idle = isinstance(source, Parameter) and not source.value
    return bool(idle and mu and vacuum and abs(mu / vacuum - 1) < 1e-4)


def _law(u: Solution, index: int, physics: Physics) -> str:
    examined = u.space.parts[index].material.examined
    law, low, high = examined.law, *examined.survey.slopes()
    if law.table:
        end = f"{law.table.end**0.5:.3g} {physics.vector_unit}".strip()
        return f"a table of {len(law.table.points)} points, up to {end}"
    if law.linear and law.isotropic and not examined.varies:
        return physics.linear_law((low + high) / 2)
    kinds = {"linear": law.linear, "nonlinear": not law.linear, "anisotropic": not law.isotropic}
    kinds["varying in space"] = examined.varies
    return ", ".join(kind for kind, holds in kinds.items() if holds)


def _curve(u: Solution, index: int) -> list[list[float]] | None:
    """Lengths of the gradient and of the flux, past a table's end or as far as u goes."""
    part = u.space.parts[index]
    law = part.material.examined
    if law.law.linear or law.varies or not law.law.isotropic:
        return None
    some = part._replace(cells=part.cells[:: 1 + len(part.cells) // 5000])
    longest = np.linalg.norm(at_centres(u, some)[1], axis=1).max(initial=0)
    reached, covered = max(u.space.comm.allgather(float(longest))), law.table and law.table.end**0.5
    end = max(1.15 * (covered or 0), min(reached, 1.5 * (covered or np.inf))) or 1.0
    g = np.outer(np.linspace(0.01, 1, 100) * end, np.eye(u.space.dimension)[0])
    with np.errstate(all="ignore"):
        flux = law.potential.flux(np.zeros((0, len(g))), g)[:, 0]
    return np.array([g[:, 0], flux])[:, np.isfinite(flux)].tolist()


def _magnet(u: Solution, label: int, physics: Physics) -> Json:
    model, law = u.space.model, u.space.parts[u.space.discretisation.material_of[label]].material
    cells = model.domain.cells(np.flatnonzero(model.domain.cell_labels == label))
    largest = np.argsort(-cells.measures)[:ARROWS]
    local = np.column_stack([-cells.measures[largest], cells.centres[largest]])
    rows = np.concatenate(u.space.comm.allgather(local))
    x = rows[np.lexsort(rows.T[::-1])[:ARROWS], 1:]
    remanent = law.law.shift is not None
    vectors = (law.examined.shift_at if remanent else law.examined.offset_at)(x) + 0 * x
    vectors = physics.vector_of(model.geometry.sense * vectors)
    sizes = np.linalg.norm(vectors, axis=1)
    if not (valid := np.isfinite(sizes) & (sizes > 0)).any():
        return {}
    ends = dict.fromkeys(f"{size:.4g}" for size in (sizes[valid].min(), sizes[valid].max()))
    key = "remanence" if remanent else "coercivity"
    unit = physics.vector_unit if remanent else physics.flux_unit
    arrows = np.hstack([x[valid], vectors[valid] / sizes[valid, None]])
    return {"magnet": f"{key} {' to '.join(ends)} {unit}", "arrows": arrows.tolist()}


def _command(files: ProblemFiles, written: Settings, used: Settings, model: Model) -> str:
    """With only those settings that the problem's `written` ones do not imply."""
    given = {name: value for name, value in used.as_dict().items() if value is not None}
    for name in list(given):
        rest = {key: value for key, value in given.items() if key != name}
        if written.overridden(rest).completed(model.dimension, model.has_constants) == used:
            given = rest
    return command("run", files.name, files.parameters, files.probes, files.accept, given)
