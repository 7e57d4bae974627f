"""Curved cells as Gmsh, VTK and DOLFINx write them, against closed forms."""

import subprocess
import sys
from math import comb, pi

import meshio
import numpy as np
import pytest

from meshes.files import describe, read_mesh, shaped
from meshes.files.assembly import assemble
from meshes.files.node_orders import VTK, by_count, gmsh_places, lattice
from meshes.files.raw import Block, RawMesh
from meshes.initial.data import MeshError
from meshes.simplex.bernstein import bernstein
from meshes.slips import is_slip

pytest.importorskip("gmsh")

# Gmsh changes the process's signals and environment, so it runs in one of its own.
MESHER = """
import sys, gmsh, numpy as np
gmsh.initialize()
option, occ, mesh = gmsh.option.setNumber, gmsh.model.occ, gmsh.model.mesh
option("General.Terminal", 0)

places = {}
for shape in ("Line", "Triangle", "Tetrahedron"):
    for order in range(1, 11):
        for incomplete in (False, True):
            kind = mesh.getElementType(shape, order, incomplete)
            _, dim, _, count, x, _ = mesh.getElementProperties(kind)
            x = x.reshape(count, dim) if dim > 1 else (x[:, None] + 1) / 2
            places[str(kind)] = order * np.column_stack([1 - x.sum(axis=1), x])
np.savez("places", **places)

def save(name, size, orders, extensions=("msh",), incomplete=0, version=4.1):
    occ.synchronize()
    dim = gmsh.model.getDimension()
    if not gmsh.model.getPhysicalGroups():
        for d, group in ((dim, "all"), (dim - 1, "rim")):
            gmsh.model.addPhysicalGroup(d, [t for _, t in gmsh.model.getEntities(d)], name=group)
    option("Mesh.MeshSizeMin", size), option("Mesh.MeshSizeMax", size)
    option("Mesh.SecondOrderIncomplete", incomplete), option("Mesh.MshFileVersion", version)
    mesh.clear(), mesh.generate(dim)
    for order in orders:
        mesh.setOrder(1), mesh.setOrder(order)
        for extension in extensions:
            gmsh.write(f"{name}-{order}.{extension}")
        if name == "ball":
            (kind,) = mesh.getElementTypes(3)
            points, weights = mesh.getIntegrationPoints(kind, f"Gauss{3 * order}")
            densities = mesh.getJacobians(kind, points)[1].reshape(-1, len(weights))
            np.save(f"{name}-{order}", densities @ weights)

OTHERS = ("msh", "mesh", "inp", "bdf", "vtk")
occ.rotate([(2, occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 0, 0, 0, 1, 0.1)
save("disc", 0.5, range(1, 11))
save("disc-incomplete", 0.5, range(3, 11), incomplete=1, version=2.2)
save("disc-other", 0.5, [2], OTHERS)
save("heptagon", 10, [1, 2, 3])
gmsh.clear()
occ.addSphere(0, 0, 0, 1)
save("ball", 0.8, [2, 3, 5])
save("ball-incomplete", 0.8, [3], incomplete=1, version=2.2)
save("ball-other", 0.8, [2], OTHERS)
gmsh.clear()
occ.rotate([(3, occ.addBox(0.1, 0.2, 0.3, 1, 2, 3))], 0, 0, 0, 1, 2, 3, 0.7)
save("box", 4, [3, 6])
save("box-other", 2, [2], OTHERS)
gmsh.clear()
geo = gmsh.model.geo
corners = [geo.addPoint(x, y, 0) for x, y in [(0.1, 0.3), (2.1, 0.7), (1.9, 2.3), (0.7, 1.1)]]
geo.addPlaneSurface([geo.addCurveLoop([geo.addLine(corners[i - 1], corners[i]) for i in range(4)])])
geo.synchronize()
save("polygon", 0.5, [2, 5, 10])
save("polygon-other", 0.5, [2], OTHERS)
for name, radius in (("gap", 0.995), ("crack", 1)):
    gmsh.clear()
    occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
    occ.rotate([(2, occ.addDisk(0, 0, 0, radius, radius))], 0, 0, 0, 0, 0, 1, 0.2)
    save(name, 0.5, [1, 4])
gmsh.clear()
occ.fragment([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0.3, 0, 0, 1, 1))])
occ.synchronize()
for _, tag in gmsh.model.getEntities(2):
    gmsh.model.addPhysicalGroup(2, [tag])
save("nested", 0.6, [1, 2])
"""
OTHERS = ["mesh", "inp", "bdf", "vtk"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gmsh")
    subprocess.run([sys.executable, "-c", MESHER], cwd=folder, check=True, timeout=120)
    return folder


def test_the_nodes_of_every_gmsh_type_are_where_gmsh_says(folder):
    with np.load(folder / "places.npz") as places:
        assert len(places) == 46
        for kind in places:
            assert gmsh_places(int(kind)) == pytest.approx(places[kind], abs=1e-12)


@pytest.mark.parametrize(("dim", "order"), [(d, p) for d in (2, 3) for p in range(1, 11)])
def test_the_nodes_of_lagrange_cells_are_where_vtk_says(dim, order):
    from vtkmodules.vtkCommonDataModel import vtkLagrangeTetra, vtkLagrangeTriangle

    cell, count = (vtkLagrangeTriangle, vtkLagrangeTetra)[dim - 2](), comb(order + dim, dim)
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    cell.Initialize()
    found = np.reshape(cell.GetParametricCoords()[: 3 * count], (count, 3))[:, :dim]
    assert by_count(dim, count)[:, 1:] == pytest.approx(order * found, abs=1e-12)


@pytest.mark.parametrize("order", range(2, 11))
def test_a_disc_of_any_order(folder, order):
    names = [f"disc-{order}.msh"] + [f"disc-incomplete-{order}.msh"] * (order > 2)
    for name in names:
        facts = describe(shaped(read_mesh(folder / name), True))
        error = max(0.06**order, 1e-10)
        assert facts["measure"] == pytest.approx(pi, abs=error)
        assert facts["boundaries"]["rim"]["measure"] == pytest.approx(2 * pi, abs=error)
        assert facts["bounds"] == pytest.approx(np.array([[-1, -1], [1, 1]]), abs=error)
        assert facts["curved_cells"] == facts["boundaries"]["rim"]["facets"]
        assert (facts["order"], facts["warnings"]) == (order, [])


@pytest.mark.parametrize("order", [2, 3, 5])
def test_tetrahedra_have_the_volumes_that_gmsh_gives_them(folder, order):
    # Gmsh's own quadrature has about ten digits.
    volumes = np.load(folder / f"ball-{order}.npy")
    assert read_mesh(folder / f"ball-{order}.msh").measures == pytest.approx(volumes, rel=1e-9)


# The corners alone give a volume that is 23 % too small.
@pytest.mark.parametrize(
    ("name", "error"), [("ball-2", 1e-2), ("ball-5", 1e-3), ("ball-incomplete-3", 2e-2)]
)
def test_a_ball(folder, name, error):
    facts = describe(shaped(read_mesh(folder / f"{name}.msh"), True))
    assert facts["measure"] == pytest.approx(4 * pi / 3, rel=error)
    assert facts["boundaries"]["rim"]["measure"] == pytest.approx(4 * pi, rel=error)
    assert abs(np.array(facts["bounds"])) == pytest.approx(1, abs=5 * error)
    assert not facts["warnings"]


def test_tetrahedra_of_too_high_an_order_can_only_be_straightened():
    points = lattice(3, 9, VTK)[:, 1:] / 9
    points[:, 0] *= 1 + 0.4 * points[:, 1]
    mesh = assemble(RawMesh(points, [Block(3, np.arange(len(points))[None])]))
    with pytest.raises(MeshError, match=r"order 9.*is 8.*curved = false"):
        shaped(mesh, True)
    assert f"from {1.1 / 6:.8g} to {1 / 6:.8g}" in shaped(mesh, False).warnings[0]


@pytest.mark.parametrize("extension", OTHERS)
@pytest.mark.parametrize("shape", ["disc", "ball"])
def test_other_formats_hold_the_same_curves(folder, shape, extension):
    mesh, same = (read_mesh(folder / f"{shape}-other-2.{e}") for e in ("msh", extension))
    assert len(same.curves.cells) == len(mesh.curves.cells)
    assert same.measures.sum() == pytest.approx(mesh.measures.sum(), rel=1e-4)


@pytest.mark.parametrize(
    "name",
    [f"{name}.msh" for name in ("polygon-2", "polygon-5", "polygon-10", "box-3", "box-6")]
    + [f"{shape}-other-2.{extension}" for shape in ("polygon", "box") for extension in OTHERS],
)
def test_straight_cells_of_higher_order_have_no_curves(folder, name):
    mesh = read_mesh(folder / name)
    assert mesh.curves is None
    assert shaped(mesh, False).warnings == shaped(mesh, True).warnings == ()


def test_cracks_are_judged_by_the_curves(folder):
    def has_crack(name, curved):
        warnings = shaped(read_mesh(folder / f"{name}.msh"), curved).warnings
        return any(is_slip(warning, "crack") for warning in warnings)

    assert not has_crack("gap-4", True) and has_crack("gap-4", False)
    assert not has_crack("gap-1", "fit") and has_crack("gap-1", True)
    assert has_crack("crack-4", True) and has_crack("crack-1", "fit")


@pytest.mark.parametrize("name", ["heptagon-1", "heptagon-2", "heptagon-3", "disc-1", "disc-2"])
def test_fitting_gives_the_disc(folder, name):
    facts = describe(shaped(read_mesh(folder / f"{name}.msh"), "fit"))
    assert facts["measure"] == pytest.approx(pi, rel=1e-12)
    assert not facts["warnings"]


@pytest.mark.parametrize("order", [1, 2])
def test_fitting_rounds_interfaces(folder, order):
    facts = describe(shaped(read_mesh(folder / f"nested-{order}.msh"), "fit"))
    measures = sorted(region["measure"] for region in facts["regions"].values())
    assert measures == pytest.approx([pi, 3 * pi], rel=1e-12)


@pytest.mark.parametrize("extension", ["vtu", "vtk"])
@pytest.mark.parametrize("name", ["disc-7", "ball-5"])
def test_lagrange_cells_written_by_vtk(folder, tmp_path, name, extension):
    import pyvista

    mesh = read_mesh(folder / f"{name}.msh")
    d, order = mesh.dimension, mesh.curves.order
    places = lattice(d, order, VTK) / order
    nodes = places @ mesh.points[mesh.cells]
    nodes[mesh.curves.cells] += bernstein(d, order).values(mesh.curves.bulges, places)
    numbers = len(mesh.points) + np.arange(nodes.size // d).reshape(len(nodes), -1)
    numbers[:, : d + 1] = mesh.cells
    points = np.pad(np.vstack([mesh.points, *nodes]), [(0, 0), (0, 3 - d)])
    cells = np.pad(numbers, [(0, 0), (1, 0)], constant_values=len(places)).ravel()
    kinds = np.full(len(nodes), {2: 69, 3: 71}[d])
    pyvista.UnstructuredGrid(cells, kinds, points).save(tmp_path / f"a.{extension}")
    same = read_mesh(tmp_path / f"a.{extension}")
    assert same.curves.bulges == pytest.approx(mesh.curves.bulges, abs=1e-11)


@pytest.mark.parametrize(("dim", "order"), [(2, 2), (2, 3), (3, 2), (3, 3)])
def test_xdmf_written_by_dolfinx(tmp_path, dim, order):
    from mpi4py import MPI

    import basix.ufl
    import dolfinx
    import ufl

    element = basix.ufl.element(
        "P",
        ("triangle", "tetrahedron")[dim - 2],
        order,
        basix.LagrangeVariant.equispaced,
        shape=(dim,),
    )
    x = element.basix_element.points.copy()
    x[:, 0] *= 1 + 0.4 * x[:, 1] ** (order - 1)
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(len(x))[None], ufl.Mesh(element), x)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
    expected = (1 + 0.4 / comb(order - 1 + dim, dim)) / (2, 6)[dim - 2]
    assert read_mesh(tmp_path / "a.xdmf").measures == pytest.approx([expected], rel=1e-13)


def halves(orders, mapping):
    """The unit square's halves, each with an order and nodes of its own."""
    points, blocks = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), []
    for corners, order in zip(([0, 1, 2], [0, 3, 2]), orders, strict=True):
        more = lattice(2, order, VTK)[3:] / order @ points[corners]
        blocks.append(Block(2, np.array([[*corners, *len(points) + np.arange(len(more))]])))
        points = np.vstack([points, more])
    return RawMesh(mapping(*points.T).T, blocks)


def stretched(x, y):
    return np.array([x * (1 + 0.4 * y), y])


def test_mixed_orders_are_elevated():
    mesh = assemble(halves((2, 5), stretched))
    assert mesh.curves.order == 5
    assert mesh.measures == pytest.approx([0.5 + 0.4 / 6, 0.5 + 0.4 / 3], rel=1e-13)


def test_neighbours_that_disagree_are_refused():
    with pytest.raises(MeshError, match=r"different shapes.*\(0.7, 0.5\)"):
        assemble(halves((1, 2), stretched))


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_rounding_is_no_curve_but_a_slight_curve_is_kept(scale):
    def rounded(x, y):
        return np.char.mod("%.5e", scale * np.array([x + 0.1 * y, y])).astype(float)

    assert assemble(halves((3, 3), rounded)).curves is None
    # The corners have four digits, and only the other nodes show that they are exact.
    mesh = assemble(
        halves((3, 3), lambda x, y: scale * np.array([1.001 * x, y + 1e-9 * (x - y) * (1 - x)]))
    )
    assert len(mesh.curves.cells) == 2


@pytest.mark.parametrize("corners", [[0, 1, 2, 3, 4, 5], [0, 2, 1, 5, 4, 3]])
def test_a_folded_cell_is_refused_unless_it_is_straightened(tmp_path, corners):
    def with_base(height):
        points = [[0, 0, 0], [3, 0, 0], [0, 3, 0], [1.5, height, 0], [1.5, 1.5, 0], [0, 1.5, 0]]
        meshio.Mesh(points, [("triangle6", [corners])]).write(tmp_path / "a.vtu")
        return read_mesh(tmp_path / "a.vtu")

    assert shaped(with_base(0.7), True).measures == pytest.approx([3.1])
    for curved in (True, "fit"):
        with pytest.raises(MeshError, match=r"fold.*\(1, 1\).*finely.*curved = false"):
            shaped(with_base(0.8), curved)
    assert shaped(with_base(0.8), False).measures == pytest.approx([4.5])
