"""Damaged files give a mesh or our own error, soon and in little memory."""

import random
import re
import resource
import time
from contextlib import suppress

import meshio
import psutil
import pytest
from problems import FAULTS

from meshes.files import describe, read_mesh, shaped
from meshes.initial.data import MeshError

WORDS = [b"", b"0", b"-1", b"1", b"7", b"1.5", b"nan", b"1e308", b"999999999", b"9" * 30, b"\xff"]
CASES = 120


@pytest.fixture
def capped():
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, hard))
    yield
    resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


def damaged(data, chance):
    """With a word replaced, or a line dropped, doubled or moved, or a byte changed."""
    lines, kind = data.splitlines(True), chance.randrange(6)
    here, there = (chance.randrange(len(lines)) for _ in range(2))
    if kind < 3:
        word = chance.choice(list(re.finditer(rb"[\w.+-]+", data)))
        return data[: word.start()] + chance.choice(WORDS) + data[word.end() :]
    if kind == 3:
        at = chance.randrange(len(data))
        return data[:at] + chance.randbytes(1) + data[at + 1 :]
    lines.insert(there, lines[here] if kind == 4 else lines.pop(here))
    return b"".join(lines)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, None) for name in ["wrap.msh", "netgen.msh", "plate.inp", "netgen.vol"]),
        ("cylindrical.bdf", None),
        ("a.msh", {"file_format": "gmsh22", "binary": True}),
        ("a.mesh", {}),
        ("a.xdmf", {"data_format": "XML"}),
        ("a.vtk", {"binary": False}),
    ],
)
def test_damage_gives_a_mesh_or_our_error(tmp_path, capped, name, options):
    path = tmp_path / name
    if options is None:
        path.write_bytes((FAULTS / name).read_bytes())
    else:
        meshio.read(FAULTS / "netgen.msh", "gmsh").write(path, **options)
    whole, chance, refused = path.read_bytes(), random.Random(name), 0
    assert describe(read_mesh(path))["cells"]
    for _ in range(CASES):
        path.write_bytes(damaged(whole, chance))
        start, refused = time.process_time(), refused + 1
        with suppress(MeshError):
            assert describe(shaped(read_mesh(path), True))["measure"] > 0
            refused -= 1
        assert time.process_time() - start < 2
    assert 0 < refused < CASES
