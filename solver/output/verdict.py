"""Sentences about a run, from its summary. The terminal, the report and notebooks share them."""

from solver.output.digits import sentence
from solver.physics import physics_with
from solver.problem.settings import TOLERANCES
from solver.storage.tables import Json

_ENDINGS = {
    "exact": "The solution lies in the discrete space: the result is exact up to round-off.",
    "zero": "Stopped: a quantity is zero, as far as can be told.",
    "memory": "Stopped: the next level would need more memory than is free.",
    "precision": "Stopped: the cells or the estimator have reached the limit of floating point.",
    "allowances": "Stopped: the proof's allowances alone exceed the tolerance, or an interval "
    "stays unbounded, so no finer mesh can help.",
}


def outcome(summary: Json) -> str:
    rule, settings, status = summary["stopped_by"], summary["settings"], summary["status"]
    if not rule:
        failed = status == "failed"
        return f"The run failed. {summary.get('message', '')}" if failed else "It was interrupted."
    if not (text := _ENDINGS.get(rule)):
        setting = f"{rule} = {settings[rule]:.10g}"
        text = f"Converged: {setting} is met." if status == "converged" else f"Reached {setting}."
    if summary.get("iteration") == "slow":
        return f"{text} The iteration has not converged, and the results are far from the solution."
    short = status == "budget" and any(map(settings.get, TOLERANCES))
    return f"{text} The tolerance is not met." if short else text


def effort(summary: Json) -> str:
    if not summary["cells"]:
        return ""
    return (
        f"The last of {summary['levels']} meshes has {summary['cells']:,} cells and "
        f"{summary['dofs']:,} unknowns. The run took {summary['timings']['total']:.1f} s."
    )


def share(summary: Json) -> list[str]:
    """What the answers are for: which part of the device, and which shape."""
    geometry, lines = summary["geometry"], []
    if sector := geometry["sector"]:
        part = f"1/{360 / sector:.6g} of the whole"
        lines.append(f"Results are for the modelled sector of {sector:.6g} degrees, {part}.")
    if (depth := geometry["depth"]) and summary["quantities"]:
        lines.append(
            f"Forces, torques and linkages are for a depth of {depth:.6g} m; energies are in J/m."
        )
    has_intervals = summary["quantities"] or summary.get("bound")
    if has_intervals and geometry["deviation"] is None and not geometry.get("builtin"):
        lines.append(
            "The intervals are for the mesh's own shape. They do not cover its distance from any "
            "curves that it stands for."
        )
    return lines


def probes(summary: Json) -> list[str]:
    lines = []
    for name, probe in summary["probes"].items():
        physics = physics_with(probe)
        vector = ", ".join(f"{value:.6g}" for value in probe[physics.vector])
        u, vector = f"{probe['u']:.7g} {physics.unit}", f"({vector}) {physics.vector_unit}"
        lines.append(f"At {name}: u = {u.strip()}, {physics.vector} = {vector.strip()}.")
    return lines


def energy(summary: Json) -> list[str]:
    if summary["energy"] is None:
        return []
    bound, text = summary.get("bound") or {}, f"{summary['energy']:.10g}, with no interval"
    if (ends := bound.get("interval")) and None not in ends:
        text = sentence(bound | {"value": sum(ends) / 2, "unit": ""})
    return [
        f"The energy E(u) that the solution minimises is {text}. It is the field's energy less the "
        "work of the sources. With currents as the only sources, that is minus the co-energy."
    ]


def warnings(summary: Json) -> list[str]:
    return [f"Warning: {warning}" for warning in summary["warnings"]]


def accepted(summary: Json) -> list[str]:
    slips = summary["accepted"].items()
    return [f"Accepted as {name}: {text}" for name, texts in slips for text in texts]


def quantities(summary: Json) -> list[str]:
    return [f"{name} = {sentence(entry)}." for name, entry in titled(summary).items()]


def titled(summary: Json) -> dict[str, Json]:
    """The entries of the quantities and the inductances, by what they are called in a sentence."""
    entries = {}
    for name, entry in summary["quantities"].items():
        entries[title(name, entry, bool(summary["geometry"]["sector"]))] = entry
        if "inductance" in entry:
            entries[f"Inductance of {name}"] = entry["inductance"]
    return entries


def title(name: str, entry: Json, in_sector: bool) -> str:
    whole = " (of the whole machine)" if "whole" in entry and in_sector else ""
    return f"Flux linkage of {name}" if "incremental" in entry else name + whole
