"""Gmsh files, and the checks that all formats share."""

import codecs
import json
import re
import struct
from itertools import permutations

import meshio
import numpy as np
import pytest

from meshes.files import describe, read_mesh, shaped, text
from meshes.initial.data import MeshError
from meshes.simplex import locating

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
HALVES = [(2, 1, [0, 1, 2]), (2, 1, [0, 2, 3])]
FORMATS = [("2.2", False), ("2.2", True), ("4.1", False), ("4.1", True)]


def msh(points, elements, names=(), version="2.2", binary=False, numbers=None):
    """A Gmsh file. An element is (type, physical tag or tags, point indices)."""
    numbers = numbers or list(range(1, len(points) + 1))
    elements = [
        (kind, [tags] if isinstance(tags, int) else tags, [numbers[i] for i in nodes])
        for kind, tags, nodes in elements
    ]

    def row(layout, *values):
        if binary:
            return struct.pack("<" + layout, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, *parts):
        end = f"{'\n' * binary}$End{name}\n"
        return f"${name}\n".encode() + b"".join(parts) + end.encode()

    out = section("MeshFormat", f"{version} {binary:d} 8\n".encode(), row("i", 1) * binary)
    lines = [str(len(names)), *(f'{dim} {tag} "{name}"' for dim, tag, name in names), ""]
    out += section("PhysicalNames", "\n".join(lines).encode())
    if version == "2.2":
        nodes = [row("i3d", n, *x) for n, x in zip(numbers, points, strict=True)]
        rows = [
            row(f"{6 + len(v)}i", *((kind, 1, 2, 9) if binary else (9, kind, 2)), tag, 1, *v)
            for kind, tags, v in elements
            for tag in tags or [0]
        ]
        out += section("Nodes", b"%d\n" % len(nodes), *nodes)
        return out + section("Elements", b"%d\n" % len(rows), *rows)
    dims = [{1: 1, 2: 2}[kind] for kind, _, _ in elements]
    entities, blocks = [], []
    for i in np.argsort(dims).tolist():
        kind, tags, v = elements[i]
        entities.append(row(f"i6dq{len(tags)}iq", i, *[0] * 6, len(tags), *tags, 0))
        blocks.append(row("3iq", dims[i], i, kind, 1) + row(f"{1 + len(v)}q", i, *v))
    n = len(points)
    out += section("Entities", row("4q", *map(dims.count, range(4))), *entities)
    header = row("4q", 1, n, min(numbers), max(numbers)) + row("3iq", 2, 0, 0, n)
    out += section("Nodes", header, row(f"{n}q", *numbers), *(row("3d", *x) for x in points))
    return out + section("Elements", row("4q", len(blocks), len(blocks), 0, len(blocks)), *blocks)


def cube(n, shift=(0, 0, 0)):
    """Points and tetrahedra of a unit cube with n intervals per side."""
    index = np.indices((n + 1,) * 3).reshape(3, -1).T
    bases = np.flatnonzero((index < n).all(axis=1))
    paths = [np.cumsum([0, *steps]) for steps in permutations([1, n + 1, (n + 1) ** 2])]
    return index / n + shift, (bases[:, None, None] + paths).reshape(-1, 4)


def square(n, shift=(0, 0, 0)):
    index = np.indices((n + 1, n + 1, 1)).reshape(3, -1).T
    bases = np.flatnonzero((index < n).all(axis=1))
    paths = [[0, 1, n + 2], [0, n + 1, n + 2]]
    return index / n + shift, (bases[:, None, None] + paths).reshape(-1, 3)


def side_by_side(a, b):
    kind = {3: 2, 4: 4}[a[1].shape[1]]
    cells = np.vstack([a[1], b[1] + len(a[0])])
    return msh(np.vstack([a[0], b[0]]), [(kind, 1, cell) for cell in cells])


@pytest.fixture
def read(tmp_path):
    def read(data, name="mesh.msh"):
        (tmp_path / name).write_bytes(data)
        return read_mesh(tmp_path / name)

    return read


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_groups_overlap_and_share_numbers_and_names(read, version, binary):
    points = np.vstack([[9, 9, 9], np.add(SQUARE, [0, 0, 2])])
    elements = [
        (1, [1, 7], [1, 2]),
        (1, [], [2, 3]),
        (1, 5, [3, 1]),
        (2, [1, 2, 3], [3, 1, 2]),
        (2, [], [1, 4, 3]),
    ]
    names = [(1, 1, "Öl kanal"), (2, 1, "Öl kanal"), (1, 5, "cut")]
    mesh = read(msh(points, elements, names, version, binary, [5, 2_000_000_000, 3, 70, 8]))
    assert mesh.points.tolist() == SQUARE[:, :2].tolist()
    assert mesh.cells.tolist() == [[2, 0, 1], [0, 3, 2]]
    assert [group.members.tolist() for group in mesh.boundaries] == [[[0, 1]], [[0, 2]], [[0, 1]]]
    assert json.loads(json.dumps(describe(mesh), allow_nan=False)) == {
        "dimension": 2,
        "cells": 2,
        "vertices": 4,
        "measure": 1,
        "bounds": [[0, 0], [1, 1]],
        "holes": 0,
        "curved_cells": 0,
        "order": 1,
        "deviation": None,
        "regions": {
            key: {"tag": tag, "cells": 1, "measure": 0.5}
            for tag, key in enumerate(["Öl kanal", "2", "3"], 1)
        },
        "boundaries": {
            "Öl kanal": {"tag": 1, "facets": 1, "measure": 1, "interior_facets": 0},
            "cut": {"tag": 5, "facets": 1, "measure": 2**0.5, "interior_facets": 1},
            "7": {"tag": 7, "facets": 1, "measure": 1, "interior_facets": 0},
        },
        "untagged_cells": 1,
        "untagged_boundary_facets": 3,
        "quality": pytest.approx({"worst": 3**0.5 / 2, "mean": 3**0.5 / 2}),
        "warnings": [],
    }


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize(
    "save",
    [
        lambda s: s.replace("\n", "\r\n").encode(),
        lambda s: s.replace("\n", "\r").encode(),
        lambda s: codecs.BOM_UTF8 + s.encode(),
        lambda s: s.encode("utf-16"),
        lambda s: s.encode("cp1252"),
        lambda s: ("$Comments\nmine\n$EndComments\n" + s.rstrip()).encode(),
    ],
)
def test_encodings_and_line_endings(read, version, save):
    mesh = read(save(msh(SQUARE, HALVES, [(2, 1, "Läufer")], version).decode()), "MESH.MSH")
    assert describe(mesh)["regions"] == {"Läufer": {"tag": 1, "cells": 2, "measure": 1}}


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_every_truncation_is_refused(read, version, binary):
    data = msh(SQUARE, HALVES, (), version, binary)
    for length in range(0, len(data) - 1, 3):
        with pytest.raises(MeshError):
            read(data[:length])


@pytest.mark.parametrize("claim", [b"1000000000000", b"1", b"-1"])
@pytest.mark.parametrize(
    ("version", "binary", "count"),
    [
        ("2.2", False, rb"(?<=\$Nodes\n)4"),
        ("2.2", True, rb"(?<=\$Nodes\n)4"),
        ("2.2", False, rb"(?<=\$Elements\n)2"),
        ("2.2", True, rb"(?<=\$Elements\n)2"),
        ("4.1", False, rb"(?<=\$Nodes\n1 )4"),
        ("4.1", False, rb"(?<=\n2 0 0 )4"),
        ("4.1", False, rb"(?<=\$Elements\n)2"),
        ("4.1", False, rb"(?<=\$Entities\n0 0 )2"),
    ],
)
def test_false_counts_are_refused(read, version, binary, count, claim):
    with pytest.raises(MeshError, match="truncated or damaged"):
        read(re.sub(count, claim, msh(SQUARE, HALVES, (), version, binary)))


@pytest.mark.parametrize(("version", "binary"), [("2.2", False), ("4.1", False), ("4.1", True)])
def test_huge_node_numbers(read, version, binary):
    mesh = read(msh(SQUARE, HALVES, (), version, binary, [1, 10**12, 3, 4]))
    assert describe(mesh)["measure"] == 1


def test_keys_stay_distinct_and_empty_groups_are_reported(read):
    elements = [(2, [1, 2], [0, 1, 2]), (2, [3, 4], [0, 2, 3])]
    mesh = read(msh(SQUARE, elements, [(2, 1, "a"), (2, 2, "a"), (2, 3, "4"), (1, 9, "rim")]))
    assert [group.key for group in mesh.regions] == ["a (1)", "a (2)", "4 (3)", "4"]
    assert "'rim'" in mesh.warnings[0]


def test_second_order_triangle(read):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0.5, -0.15, 0], [0.5, 0.5, 0], [0, 0.5, 0]]
    mesh = read(msh(points, [(9, 1, range(6)), (8, 2, [0, 1, 3])]))
    assert mesh.points.shape == (3, 2)
    assert mesh.boundaries[0].members.tolist() == [[0, 1]]
    assert mesh.measures == pytest.approx([0.6])  # Archimedes' parabola
    assert not mesh.warnings
    assert "from 0.6 to 0.5 (-16.7 %)" in shaped(mesh, False).warnings[0]


def test_second_order_tetrahedron(read):
    corners = np.vstack([np.zeros(3), np.eye(3)])
    middles = corners[[[0, 1], [1, 2], [0, 2], [0, 3], [2, 3], [1, 3]]].mean(axis=1)
    points = np.vstack([corners, middles])
    points += 0.4 * points * points[:, [1, 2, 0]] * [1, 0, 0]  # the Jacobian is 1 + 0.4 y
    mesh = read(msh(points, [(11, 1, range(10))]))
    assert mesh.measures == pytest.approx([1.1 / 6])


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_shape_tests_are_scale_free(read, scale):
    regular = scale * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    summary = describe(read(msh(regular, [(4, 1, range(4))])))
    assert summary["quality"]["worst"] == pytest.approx(1)
    assert summary["measure"] / scale**3 == pytest.approx(8 / 3)
    assert "nearly flat" in read(msh(SQUARE * scale * [1, 1e-6, 1], HALVES)).warnings[0]
    with pytest.raises(MeshError, match="degenerate"):
        read(msh(np.outer([0.1, 0.2, 0.7], [1, 0.3, 0]) * scale, HALVES[:1]))


def moved(point):
    return [*SQUARE[:3], point]


@pytest.mark.parametrize(
    ("points", "elements", "cause"),
    [
        (SQUARE, [*HALVES, (3, 1, range(4))], "quadrilaterals"),
        (cube(1)[0], [(5, 1, range(8))], "hexahedra"),
        (cube(1)[0], [(4, 1, [0, 1, 2, 4]), (6, 1, range(6))], "prisms"),
        (moved([0, 1, 0.01]), HALVES, "curved surface"),
        (SQUARE[:, [0, 2, 1]], HALVES, "z varies by 1. Rotate"),
        (SQUARE[:, [0, 1, 0]], HALVES, "Rotate"),
        (moved([np.nan, 1, 0]), HALVES, "not finite"),
        (moved([0, 1, np.inf]), HALVES, "not finite"),
        (SQUARE, [*HALVES, (2, 1, [0, 1, 1])], "degenerate"),
        ([*SQUARE, [2, 0, 0]], [*HALVES, (2, 1, [0, 2, 4])], "more than two cells"),
        (moved([0.9, 0.1, 0]), HALVES, "overlap"),
        (SQUARE, [(1, 1, [0, 1]), (15, 1, [0])], "only lines or points.*Physical Surface"),
        (SQUARE, [*HALVES, (1, 8, [1, 3])], "boundary 8 .* no facet"),
        (SQUARE, [HALVES[0], (1, 8, [0, 3])], "boundary 8 .* no facet"),
    ],
)
def test_refusals(read, points, elements, cause):
    with pytest.raises(MeshError, match=rf"mesh\.msh: .*{cause}"):
        read(msh(points, elements))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"1 3 4\n", b"1 3 44\n", "node 44 is used but not defined"),
        (b"4 0.0 1.0", b"3 0.0 1.0", "node 3 is defined twice"),
        (b"4 0.0 1.0", b"4 0,0 1,0", "'0,0' where a number belongs"),
        (b"2.2 0 8", b"4 0 8", "format 4 is not supported"),
    ],
)
def test_damage_is_named(read, old, new, cause):
    with pytest.raises(MeshError, match=cause):
        read(msh(SQUARE, HALVES).replace(old, new))


def test_unusable_paths(read, tmp_path, monkeypatch):
    for path, cause in [("a.msh", "no such file"), ("b/a.msh", "no such folder"), ("", "a folder")]:
        with pytest.raises(MeshError, match=cause):
            read_mesh(tmp_path / path)
    for name, cause in [("a.geo", "a geometry"), ("a.txt", "extension"), ("a.msh", "no Gmsh")]:
        with pytest.raises(MeshError, match=cause):
            read(b"Point(1) = {0, 0, 0};\n", name)
    with pytest.raises(MeshError, match="empty"):
        read(b"")
    monkeypatch.setattr(text, "MAX_BYTES", 10)
    with pytest.raises(MeshError, match="the limit is"):
        read(msh(SQUARE, HALVES))


@pytest.mark.parametrize("pairs", [50, 10**6])
@pytest.mark.parametrize("part", [square, cube])
@pytest.mark.parametrize(
    ("n", "shift", "expected"),
    [
        (2, (1, 0, 0), "parts touch without"),
        (3, (1, 0.137, 0), "parts touch without"),
        (3, (0.4, 0.3, 0), "overlap"),
        (2, (0, 0, 0), "overlap"),
        (3, (1.001, 0, 0), None),
        (2, (1, 1, 0), None),
    ],
)
def test_cracks(read, monkeypatch, pairs, part, n, shift, expected):
    monkeypatch.setattr(locating, "_PAIRS", pairs)
    warnings = read(side_by_side(part(2), part(n, shift))).warnings
    assert [w.name == "crack" and expected in w.text for w in warnings] == (
        [True] if expected else []
    )


@pytest.mark.parametrize("binary", [False, True])
def test_files_written_by_meshio(tmp_path, binary):
    points, cells = cube(3)
    tags = [1 + np.arange(len(cells)) % 2]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(points, [("tetra", cells)], cell_data=data)
    meshio.write(tmp_path / "a.msh", mesh, "gmsh22", binary=binary)
    found = read_mesh(tmp_path / "a.msh")
    assert np.array_equal(found.cells, cells)
    assert np.array_equal(found.regions[1].members, np.arange(1, len(cells), 2))
