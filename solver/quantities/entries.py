"""The quantities in a run's summary."""

from collections.abc import Mapping
from typing import Any

from forms.symbols import Parameter
from solver.certificate.intervals import Interval
from solver.problem.coils import Coil
from solver.problem.model import Model
from solver.quantities.answers import Answer
from solver.quantities.kinds.force import Torque
from solver.quantities.kinds.linkage import Linkage


def entries(answers: Mapping[str, Answer], model: Model) -> dict[str, dict[str, Any]]:
    by_name = {}
    for name, answer in answers.items():
        kind, intervals = answer.kind, [component.interval for component in answer.components]
        by_name[name] = entry = _entry(intervals, kind.vector, kind.unit)
        if isinstance(kind, Torque) and kind.whole:
            entry["whole"] = True
        if isinstance(kind, Linkage):
            if (current := kind.coil.current) and _is_only_source(kind.coil, model):
                entry["inductance"] = _entry([intervals[0].over(current)], False, "H")
            # Where nothing holds u, no net current can flow, so such a coil's cannot change alone.
            entry["incremental"] = {
                other: float(answer.sensitivity @ coil.densities)
                for other, coil in model.coils.items()
                if answer.sensitivity is not None and not coil.formulas
                if coil.cancels or not model.floats
            }
    return by_name


def _entry(components: list[Interval], vector: bool, unit: str) -> dict[str, Any]:
    reason = next(filter(None, (component.reason for component in components)), None)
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

    only_this_coil = all(
        isinstance(material.source, Parameter) and material.source.value == coil.current * density
        for material, density in zip(model.materials, coil.densities, strict=True)
    )
    magnets = (vector for m in model.materials for vector in (m.law.shift, m.law.offset))
    law = model.materials[0].law
    data = (c.data(law, model.geometry, model.exact) for c in model.conditions if not c.joins)
    return only_this_coil and all(map(vanishes, magnets)) and all(map(vanishes, data))
