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
}


def outcome(summary: Json) -> str:
    rule, settings = summary["stopped_by"], summary["settings"]
    if not rule:
        failed = summary["status"] == "failed"
        return f"The run failed. {summary.get('message', '')}" if failed else "It was interrupted."
    if not (text := _ENDINGS.get(rule)):
        setting = f"{rule} = {settings[rule]:.10g}"
        met = summary["status"] == "converged"
        text = f"Converged: {setting} is met." if met else f"Reached {setting}."
    if summary.get("iteration") == "slow":
        return f"{text} The iteration has not converged, and the results are far from the solution."
    short = summary["status"] == "budget" and any(map(settings.get, TOLERANCES))
    return text + " The tolerance is not met." * short


def share(summary: Json) -> list[str]:
    """Which part of the device the answers are for."""
    geometry, lines = summary.get("geometry", {}), []
    if sector := geometry.get("sector"):
        part = f"1/{360 / sector:.6g} of the whole"
        lines.append(f"Results are for the modelled sector of {sector:.6g} degrees, {part}.")
    if (depth := geometry.get("depth")) and summary.get("quantities"):
        lines.append(
            f"Forces, torques and linkages are for a depth of {depth:.6g} m; energies are in J/m."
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


def quantities(summary: Json) -> list[str]:
    return [f"{title} = {sentence(entry)}." for title, entry in titled(summary).items()]


def titled(summary: Json) -> dict[str, Json]:
    """The entries of the quantities and the inductances, by what they are called in a sentence."""
    entries = {}
    for name, entry in summary.get("quantities", {}).items():
        whole = " (of the whole machine)" * bool("whole" in entry and summary["geometry"]["sector"])
        entries[f"{'Flux linkage of ' * ('incremental' in entry)}{name}{whole}"] = entry
        if "inductance" in entry:
            entries[f"Inductance of {name}"] = entry["inductance"]
    return entries
