"""Boundary tables that probably do not mean what they say."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from meshes.initial.data import matching
from meshes.initial.sides import size_of, vertices_of
from meshes.slips import Remark, Slip
from solver.input.description import Description
from solver.input.formulas.evaluation import evaluate
from solver.input.sections.boundaries import Layout
from solver.input.values import heading
from solver.runtime.errors import place

NEAR_AXIS = 1e-3  # of the mesh's size: a narrower bore needs a condition of its own


def boundary_slips(description: Description, layout: Layout, axis: np.ndarray) -> Iterator[Remark]:
    """`axis` is the side at x = 0 of an axisymmetric mesh. It has not yet got its own label."""
    yield from _near_misses(description, layout)
    for label, name in layout.plan.tables.items():
        facets, title = layout.labels == label, heading("boundary", name)
        on_axis, inside = axis[facets[*axis.T]], np.argwhere(facets & ~layout.exterior)
        is_all_axis = len(on_axis) == facets.sum()
        value = description.boundaries[name].get("dirichlet")
        if is_all_axis and (name == "*" or not len(on_axis)):
            continue
        has_values = layout.plan.conditions[label - 1].values.get("dirichlet") is not None
        x, y, *_ = _centres(layout, on_axis).T
        at_axis = {**description.parameters, "x": x, "y": y}
        if value and has_values and len(on_axis) and (abs(evaluate(value, at_axis)) > 1e-14).any():
            yield Slip(
                "overridden",
                f"{title} has no effect on the axis, where u is always 0, but gives another value "
                "there. Leave the axis out of it, or give a formula that vanishes at x = 0.",
            )
        elif value is None and is_all_axis:
            yield f"{title} has no effect: it lies on the axis, where u is always 0."
        if description.physics.is_device and value is not None and 0 < len(inside) < facets.sum():
            yield Slip(
                "inner_dirichlet",
                f"{title} lies partly on the outline and partly inside the domain, as at "
                f"{place(_centres(layout, inside)[0])}, where no flux could then cross. In Gmsh, "
                "Boundary{...} takes in the interfaces too: use CombinedBoundary{ Surface{:}; }. "
                "If an inner wall is meant, give it a group and a table of its own.",
            )
    if layout.plan.axis:
        yield from _off_axis(layout)


def _centres(layout: Layout, side: np.ndarray) -> np.ndarray:
    return layout.mesh.points[vertices_of(layout.mesh, side)].mean(axis=1)


def _off_axis(layout: Layout) -> Iterator[Slip]:
    """A bore with no condition is a rod of ideal iron, which carries flux however thin it is."""
    holds = np.array([False, *(condition.anchors for condition in layout.plan.conditions)])
    bare = np.argwhere(layout.exterior & ~layout.named & ~holds[layout.labels])
    ends = layout.mesh.points[vertices_of(layout.mesh, bare)]
    gaps, (across, along) = ends[..., 0].max(axis=1), np.ptp(ends, axis=1).T
    near = (gaps > 0) & (gaps < NEAR_AXIS * size_of(layout.mesh)) & (along > 10 * across)
    if near.any():
        yield Slip(
            "off_axis",
            f"The mesh just misses the axis: its outline has x = {gaps[near][0]:.3g} m at "
            f"{place(ends[near][0].mean(axis=0))}, and so the axis is a rod of ideal iron. Draw it "
            "from x = 0. If a bore is meant, give it a boundary table, such as dirichlet = 0.",
        )


def _near_misses(description: Description, layout: Layout) -> Iterator[Slip]:
    """With `where`, any name is allowed, so a misspelt one would pass in silence."""
    groups = layout.mesh.boundaries
    used = {group.key for name in layout.plan.names for group in matching(name, groups)}
    names = {g.name.casefold(): g.name for g in groups if g.name and g.key not in used}
    for name, table in description.boundaries.items():
        is_label = "where" in table and not matching(name, groups)
        for near in get_close_matches(name.casefold(), names, 1, 0.8) if is_label else ():
            yield Slip(
                "boundary_name",
                f"{heading('boundary', name)} names no group, so where searches the whole "
                f"boundary. Did you mean '{names[near]}'? If not, choose a label unlike it.",
            )
