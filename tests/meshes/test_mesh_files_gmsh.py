"""Gmsh's entities, tags and partitions, in text and in binary."""

import struct

import numpy as np
import pytest
from mesh_texts import POINTS, TRIANGLES, gmsh_22, lines, measures, two_triangles

from meshes.initial.data import MeshError


@pytest.fixture(params=["text", "<q", ">q", "<i"])
def gmsh_41(request):
    """Writes format 4.1: as text, or in binary with either byte order and either size of counts.

    A section is a list of rows. A row begins with its layout: i for int, n for count, d for double.
    """
    is_text, (order, count) = request.param == "text", request.param[:2]

    def row(layout, *values):
        if is_text:
            return lines([values]).encode()
        return struct.pack(order + layout.replace("n", count), *values)

    def write(names, **sections):
        size = 8 if is_text else struct.calcsize(order + count)
        header = f"4.1 {int(not is_text)} {size}\n".encode() + (b"" if is_text else row("i", 1))
        bodies = {"MeshFormat": header, "PhysicalNames": f"{len(names)}\n{lines(names)}".encode()}
        bodies |= {name: b"".join(row(*r) for r in rows) for name, rows in sections.items()}
        return b"".join(
            b"$%s\n%s\n$End%s\n" % (name.encode(), body, name.encode())
            for name, body in bodies.items()
        )

    return write


def entity(number, tags, rim=(), parent=None, partitions=()):
    """A curve or a surface. One with a parent belongs under $PartitionedEntities."""
    layout, values = "i", [number]
    if parent:
        layout += f"iin{len(partitions)}i"
        values += [*parent, len(partitions), *partitions]
    layout += f"6dn{len(tags)}in{len(rim)}i"
    return layout, *values, 0, 0, 0, 3, 1, 0, len(tags), *tags, len(rim), *rim


def nodes(*blocks):
    """A block is its entity's dimension, its node numbers, and whether it is parametric."""
    rows = [("4n", len(blocks), 4, 1, 4)]
    for dim, numbers, parametric in blocks:
        extra = [0.25, 0.75][: dim * parametric]
        rows += [("3in", dim, 1, parametric, len(numbers)), (f"{len(numbers)}n", *numbers)]
        rows += [(f"{3 + len(extra)}d", *POINTS[n - 1].tolist(), *extra) for n in numbers]
    return rows


def elements(*blocks):
    """A block is its entity's number and the nodes of one line or triangle."""
    rows = [("4n", len(blocks), len(blocks), 1, len(blocks))]
    for i, (owner, *numbers) in enumerate(blocks, 1):
        dim = len(numbers) - 1
        rows += [("3in", dim, owner, dim, 1), (f"{2 + dim}n", i, *numbers)]
    return rows


ALL_NODES = nodes((2, [1, 2, 3, 4], 0))
NAMES = [(1, 5, '"wall"'), (2, 7, '"iron"')]


def test_a_negative_tag_in_format_4_is_the_same_group(read, gmsh_41):
    entities = [entity(1, [5]), entity(2, [-5]), entity(1, [-7]), entity(2, [7, -7])]
    data = gmsh_41(
        NAMES,
        Entities=[("4n", 0, 2, 2, 0), *entities],
        Nodes=ALL_NODES,
        Elements=elements((1, 1, 2), (2, 3, 4), (1, 1, 2, 3), (2, 1, 3, 4)),
    )
    mesh = read("a.msh", data)
    assert measures(mesh, "boundaries") == {"wall": 5} and mesh.boundaries[0].tag == 5
    assert measures(mesh, "regions") == {"iron": 2.5} and not mesh.warnings


@pytest.mark.parametrize("named_tag", [5, -5])
def test_a_negative_tag_in_format_2_is_the_same_group(read, named_tag):
    cells = [(1, 5, 1, 2), (1, -5, 3, 4), (2, -7, 1, 2, 3), (2, 7, 1, 3, 4)]
    mesh = read("a.msh", gmsh_22(POINTS, cells, [(1, named_tag, '"wall"')]))
    assert measures(mesh, "boundaries") == {"wall": 5}
    assert measures(mesh, "regions") == {"7": 2.5} and not mesh.warnings


def test_tag_0_is_no_group_in_format_4(read, gmsh_41):
    data = gmsh_41(
        [],
        Entities=[("4n", 0, 0, 2, 0), entity(1, [0]), entity(2, [7])],
        Nodes=ALL_NODES,
        Elements=elements((1, 1, 2, 3), (2, 1, 3, 4)),
    )
    assert measures(read("a.msh", data), "regions") == {"7": 1}


def test_a_twin_surface_of_the_other_orientation_is_not_missed(read, gmsh_41):
    def warnings(rim):
        data = gmsh_41(
            [],
            Entities=[("4n", 0, 0, 2, 0), entity(1, [7], [1, 2, 3]), entity(2, [], rim)],
            Nodes=ALL_NODES,
            Elements=elements((1, 1, 2, 3), (1, 1, 3, 4)),
        )
        return read("a.msh", data).warnings

    assert not warnings([-3, -2, -1])
    assert "no cells for Surface 2" in warnings([4, 5, 6])[0].text


@pytest.mark.parametrize("ghosts", [[], [8, 1, 9, 2]], ids=["plain", "with ghost entities"])
def test_all_partitions_in_one_file_make_the_whole_mesh(read, gmsh_41, ghosts):
    """The cut between the partitions carries the region's tag, but it is no boundary."""
    partitioned = [
        ("n", 2),
        (f"n{len(ghosts)}i", len(ghosts) // 2, *ghosts),
        ("4n", 0, 2, 2, 0),
        entity(2, [5], parent=(1, 1), partitions=[1]),
        entity(3, [7], parent=(2, 1), partitions=[1, 2]),
        entity(2, [7], parent=(2, 1), partitions=[1]),
        entity(3, [7], parent=(2, 1), partitions=[2]),
    ]
    data = gmsh_41(
        NAMES,
        Entities=[("4n", 0, 1, 1, 0), entity(1, [5]), entity(1, [7])],
        PartitionedEntities=partitioned,
        Nodes=ALL_NODES,
        Elements=elements((2, 1, 2), (3, 1, 3), (2, 1, 2, 3), (3, 1, 3, 4)),
    )
    mesh = read("a.msh", data)
    assert measures(mesh, "boundaries") == {"wall": 3}
    assert measures(mesh, "regions") == {"iron": 2.5} and not mesh.warnings


def test_parametric_coordinates_are_skipped_in_format_4(read, gmsh_41):
    data = gmsh_41(
        [],
        Nodes=nodes((0, [4], 1), (1, [2, 1], 1), (2, [3], 1)),
        Elements=elements((1, 1, 2, 3), (1, 1, 3, 4)),
    )
    mesh = read("a.msh", data)
    assert np.array_equal(mesh.points[mesh.cells], POINTS[TRIANGLES, :2])


def test_parametric_nodes_are_refused_in_format_2(read):
    with pytest.raises(MeshError, match=r"Mesh\.SaveParametric = 0"):
        read("a.msh", two_triangles(POINTS).replace("Nodes", "ParametricNodes"))
