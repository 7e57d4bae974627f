"""The quantities in a run's summary."""

from collections.abc import Mapping

from forms.symbols import Parameter
from solver.problem.coils import Coil
from solver.problem.model import Model
from solver.quantities.answers import Answer
from solver.quantities.functional import Interval
from solver.quantities.kinds.force import Torque
from solver.quantities.kinds.linkage import Linkage
from solver.storage.tables import Json


def entries(answers: Mapping[str, Answer], model: Model) -> Json:
    found = {}
    for name, answer in answers.items():
        kind, first = answer.kind, answer.components[0]
        found[name] = _entry(answer.components, kind.vector, kind.unit, answer.reason)
        if isinstance(kind, Torque) and kind.whole:
            found[name]["whole"] = True
        if isinstance(kind, Linkage):
            if (current := kind.coil.current) and _is_only_source(kind.coil, model):
                ends = sorted([first.low / current, first.high / current])
                own = Interval(first.value / current, ends[0], ends[1])
                found[name]["inductance"] = _entry([own], False, "H", answer.reason)
            # Where nothing holds u, no net current can flow, so such a coil's cannot change alone.
            found[name]["incremental"] = {
                other: float(first.sensitivity @ coil.densities)
                for other, coil in model.coils.items()
                if first.sensitivity is not None and not coil.formulas
                if coil.cancels or not model.floats
            }
    return found


def _entry(components: list[Interval], vector: bool, unit: str, reason: str | None) -> Json:
    values, intervals = [c.value for c in components], [[c.low, c.high] for c in components]
    return {
        "value": values if vector else values[0],
        "interval": intervals if vector else intervals[0],
        "unit": unit,
        "guaranteed": reason is None,
        "reason": reason,
    }


def _is_only_source(coil: Coil, model: Model) -> bool:
    def vanishes(value: object) -> bool:
        return value is None or (isinstance(value, Parameter) and not value.value.any())

    own = all(
        isinstance(material.source, Parameter) and material.source.value == coil.current * density
        for material, density in zip(model.materials, coil.densities, strict=True)
    )
    magnets = (vector for m in model.materials for vector in (m.law.shift, m.law.offset))
    law = model.materials[0].law
    data = (c.data(law, model.geometry, model.exact) for c in model.conditions if not c.joins)
    return own and all(map(vanishes, magnets)) and all(map(vanishes, data))
