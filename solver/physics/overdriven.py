"""Fields that have left a material's table. Everything is collective."""

import numpy as np

from forms.laws.law import Table
from forms.laws.potential import dot
from meshes.slips import Remark, Slip
from solver.discrete.parts import MaterialPart
from solver.discrete.solution import Solution
from solver.discrete.state import at_centres, largest_t
from solver.physics.curve import MU0, Curve
from solver.physics.stack import Stack
from solver.runtime.errors import place

CORNERS = 0.01  # a smaller share of a region is put down to its sharp corners
MARGIN = 0.01  # relative; so little past the end, every continuation gives the same result


def beyond_tables(u: Solution) -> list[Remark]:
    """A remark for each region whose field lies past an end of its table, and not just on it.

    It is a slip where the table does not tell how the curve goes on, and that matters.
    """
    tabulated = [part for part in u.space.parts if part.material.law.table]
    remarks: list[Remark] = []
    reached = largest_t(u, [part.material for part in tabulated])
    for part, greatest in zip(tabulated, reached, strict=True):
        law, g = part.material.examined, at_centres(u, part)[1]
        assert isinstance(law.table, Curve | Stack)
        t, end = dot(g, g), law.table.end
        whole = f"the area of region '{law.name}'"
        if greatest > end * (1 + 1e-6):
            where, share = _greatest(u, part, t)[1], _share(u, part, t > end)
            how = "as a straight line" if law.table.spline else "towards the slope mu0"
            stack = f", as a fill of {law.table.fill:g} makes it" if law.table.fill < 1 else ""
            what = "departs from the remanence by" if law.shift else "reaches"
            text = (
                f"In region '{law.name}', B {what} {greatest**0.5:.4g} T, past the last point of "
                f"its B-H table at {end**0.5:.4g} T{stack}. The curve is extrapolated there, "
                f"{how}. It is greatest near {where} m."
            )
            if law.shift:
                text += " A real magnet may be demagnetised there. Extend the table."
            if share >= CORNERS:
                text = (
                    f"The results depend on how a table is continued, since {100 * share:.0f} % "
                    f"of {whole} lies past it. {text}"
                )
            elif not law.shift:  # the greatest value only tells how fine the mesh is there
                text = (
                    f"Under 1 % of {whole} is past the last point of its table, as happens at "
                    f"sharp corners. One is near {where}."
                )
            fields = _field(law.table, np.append(np.maximum(t, end), end) ** 0.5)
            matters = _share(u, part, fields[:-1] > (1 + MARGIN) * fields[-1]) >= CORNERS
            if matters and not law.shift and not ends_saturated(law.table):
                advice = "The table ends before the material saturates. Add points at higher H."
                remarks.append(Slip("extrapolation", f"{text} {advice}"))
            else:
                remarks.append(Slip("extrapolation", text) if matters and law.shift else text)
        if law.offset:
            offset = law.offset_at(u.space.domain.cells(part.cells).centres)
            reversal = -dot(g, offset) / np.maximum(np.linalg.norm(offset, axis=-1), 1e-300)
            against, where = _greatest(u, part, reversal)
            text = (
                f"In region '{law.name}', B is reversed by {against:.3g} T near {where}, so the "
                "magnet is past the end of its curve. A real one may be demagnetised."
            )
            if _share(u, part, reversal > MARGIN * end**0.5) >= CORNERS:
                advice = "Give remanence in place of coercivity, and a table that goes on to B < 0."
                remarks.append(Slip("extrapolation", f"{text} {advice}"))
            elif against > 1e-6 * end**0.5:
                remarks.append(text)
    return remarks


def ends_saturated(table: Table) -> bool:
    """Whether the polarisation J = B - mu0 H has all but stopped rising at the table's end."""
    b = table.points[1:]
    h = _field(table, b)
    start = np.flatnonzero(h <= 0.8 * h[-1])[-1:]  # a single step of a dense table is noisy
    if not len(start):
        return bool(b[-1] < 1.5 * MU0 * h[-1])
    b, h = b[[start[0], -1]], h[[start[0], -1]]
    permeability, j = np.diff(b)[0] / np.diff(h)[0] / MU0, b - MU0 * h
    # Data sheets of steel end near 20 mu0. Ferrites and nickel irons level off at far more, and
    # powder cores start at less, so J must also grow like a small power of H.
    power = 0.25 if permeability < 30 else 0.05
    return bool(permeability < 1.5 or j[1] < j[0] * (h[1] / h[0]) ** power)


def _field(table: Table, b: np.ndarray) -> np.ndarray:
    return table.segment(b**2)[:, 0] * b


def _share(u: Solution, part: MaterialPart, selected: np.ndarray) -> float:
    volumes = u.space.volumes[part.cells]
    return float(np.divide(*u.space.comm.allreduce(np.array([volumes @ selected, volumes.sum()]))))


def _greatest(u: Solution, part: MaterialPart, values: np.ndarray) -> tuple[float, str]:
    """The greatest of the cells' values, and its place."""
    rows = np.argsort(values)[-1:]
    centres = u.space.domain.cells(part.cells[rows]).centres.tolist()
    local = list(zip(values[rows], centres, strict=True))
    value, point = max(best for bests in u.space.comm.allgather(local) for best in bests)
    return float(value), place(point)
