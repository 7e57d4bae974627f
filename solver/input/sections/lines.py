"""The lines of a problem file."""

import numpy as np

from solver.input.description import Description
from solver.input.values import Table, at, heading, table_of
from solver.physics.keys import positive
from solver.problem.lines import Line
from solver.runtime.errors import InputError

SEGMENT, ARC = ("from", "to"), ("centre", "radius", "angles")
POINTS, MOST_POINTS, MOST_IN_ALL = 200, 100_000, 2_000_000


def lines_of(description: Description, dimension: int) -> dict[str, Line]:
    lines, count = {}, 0
    for name, table in description.lines.items():
        with at(heading("line", name)):
            lines[name] = _line(table, description, dimension)
        if (count := count + len(lines[name].points)) > MOST_IN_ALL:
            raise InputError(f"The lines have more points than the limit of {MOST_IN_ALL} in all.")
    return lines


def _line(given: Table, description: Description, dimension: int) -> Line:
    table = {"centre" if key == "center" else key: value for key, value in given.items()}
    if len(table_of(table, (*SEGMENT, *ARC, "points"))) < len(given):
        raise InputError("centre and center are the same key. Keep one.")

    def point(key: str) -> np.ndarray:
        with at(key):
            return description.point(table.get(key, [0, 0]), dimension)

    with at("points"):
        count = description.number(table.get("points", POINTS))
        if count != int(count) or not 2 <= count <= MOST_POINTS:
            raise InputError(f"This must be a whole number from 2 to {MOST_POINTS}, not {count:g}.")
    if (keys := table.keys() - {"points"}) == set(SEGMENT):
        if (point("from") == point("to")).all():
            raise InputError("from and to are the same point. For one point, use a [probe].")
        return Line.segment(point("from"), point("to"), int(count))
    if "radius" not in keys or not keys <= set(ARC):
        raise InputError("Give from and to for a segment, or centre, radius and angles for an arc.")
    if dimension == 3:
        raise InputError("An arc needs a mesh of triangles. In 3D, give from and to.")
    with at("radius"):
        radius = positive(description.length(table["radius"]))
    with at("angles"):
        angles = table.get("angles", [0, 360])
        ends = np.array([*map(description.number, angles)] if isinstance(angles, list) else [])
        if len(ends) != 2 or not 0 < abs(ends[1] - ends[0]) <= 3600:
            raise InputError("This needs two different angles in degrees, as in [0, 90].")
    return Line.arc(point("centre"), radius, ends, int(count))
