"""Small problems and reference values for the tests."""

import tempfile
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem, mesh

import solver
from forms.symbols import CELLS
from solver import examples
from solver.linear.multigrid import Hierarchy
from solver.linear.tangent import Tangent

FAULTS = Path(__file__).parent / "fixtures" / "faults"

# Computed with NGSolve at high degree; Fichera with graded hp elements, to 1e-7.
ENERGIES = {
    "z-shape-arctan": -0.12365087454,
    "l-shape": -0.054028964318,
    "l-shape-linear": -0.107037901343,
    "fichera-linear": -0.1989844,
}
# current: source_integral, and u and B_y in the gap (NGSolve, degree 4).
C_CORE = {
    500: (4.069817, 0.003857717, 0.294910),
    5000: (185.7658, 0.01701305, 1.29426),
    50000: (3271.753, 0.02522519, 1.79452),
}


def toml(builtin="z-shape", region="mu = 1\nsource = 1", rest='[boundary."*"]\ndirichlet = 0'):
    return f'[mesh]\nbuiltin = "{builtin}"\n[region."*"]\n{region}\n{rest}\n'


def from_text(text, files=None, **parameters):
    """Works on any number of ranks, since only rank 0 reads."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in ({"p.toml": text} | (files or {})).items():
            Path(folder, name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        return solver.load(Path(folder, "p.toml"), parameters)


def drawn(drawing, rest, top="", files=None, **parameters):
    """A problem on a drawing for OpenCASCADE."""
    files = {"d.geo": f'SetFactory("OpenCASCADE");\n{drawing}\n'} | (files or {})
    return from_text(f'{top}\n[mesh]\nfile = "d.geo"\n{rest}\n', files, **parameters)


def fault(name):
    return solver.load(FAULTS / f"{name}.toml")


def on_square(mu, source, rest="", **parameters):
    """On the unit square in 32 cells, held at x = 0."""
    text = f'[mesh]\nfile = "square.msh"\n[region."*"]\nmu = "{mu}"\nsource = "{source}"\n'
    files = {"square.msh": (FAULTS / "square.msh").read_bytes()}
    return from_text(f"{text}[boundary.left]\ndirichlet = 0\n{rest}", files, **parameters)


def named(name):
    if name.endswith("-linear"):
        return from_text(toml(name.removesuffix("-linear")))
    return solver.load(name)


def c_core(table=None, current=5000, keys=""):
    """The electromagnet, with this table as its iron."""
    text = examples.path("c-core-table").read_text()
    text = text.replace('"c_core_bh.csv"', f'{{ file = "iron.txt"{keys} }}')
    msh = examples.path("c-core").with_name("c_core.msh").read_bytes()
    return from_text(text, {"c_core.msh": msh, "iron.txt": table}, current=current)


def finished_run(problem, **settings):
    run = problem._loaded.run(problem._loaded.settings.overridden(settings))
    for _ in run:
        pass
    return run.outcome()


def assembled(u, product):
    tangent = Tangent(u.space, Hierarchy(u.space.comm), product)
    tangent.assemble(u, np.zeros(9))
    return tangent._matrix


def irregular(dimension, parts=3, seed=0):
    """The unit square or cube with moved inner points, and all numbering shuffled."""
    if dimension == 2:
        regular = mesh.create_unit_square(MPI.COMM_SELF, parts, parts)
    else:
        regular = mesh.create_unit_cube(MPI.COMM_SELF, parts, parts, parts)
    random = np.random.default_rng(seed)
    points = regular.geometry.x[:, :dimension].copy()
    inner = (points > 1e-9) & (points < 1 - 1e-9)
    points += inner * random.uniform(-0.15, 0.15, points.shape) / parts
    order = random.permutation(len(points))
    cells = np.argsort(order)[regular.geometry.dofmaps[0]]
    return points[order], random.permuted(random.permutation(cells), axis=1)


def dolfinx_mesh(points, cells, comm=MPI.COMM_WORLD, order=1):
    """With ghost cells, as users' meshes have."""
    d = points.shape[1]
    element = basix.ufl.element("Lagrange", CELLS[d], order, shape=(d,))
    own = slice(None) if comm.rank == 0 else slice(0)
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    return mesh.create_mesh(comm, cells[own], element, points[own], partitioner)


def mapped(function, order, dimension=2, parts=2, seed=0):
    """The image of `irregular` under a function of rows of points, in cells of this order."""
    straight = dolfinx_mesh(*irregular(dimension, parts, seed), MPI.COMM_SELF)
    nodes = fem.functionspace(straight, ("Lagrange", order))
    points = function(nodes.tabulate_dof_coordinates()[:, :dimension])
    return dolfinx_mesh(points, nodes.dofmap.list.astype(np.int64), order=order)


def arch(x):
    """Onto the radii 1 to 2 and the angles 0 to 1. A third coordinate stays as it is."""
    return np.column_stack(
        [(1 + x[:, 0]) * np.cos(x[:, 1]), (1 + x[:, 0]) * np.sin(x[:, 1]), x[:, 2:]]
    )


def facet_tags(msh, **tests):
    """Tags from 1, in the order of the tests."""
    d = msh.topology.dim - 1
    found = [mesh.locate_entities(msh, d, test) for test in tests.values()]
    facets = np.concatenate(found)
    values = np.repeat(np.arange(1, len(found) + 1, dtype=np.int32), list(map(len, found)))
    return mesh.meshtags(msh, d, np.sort(facets), values[np.argsort(facets)])


def gmsh(points, cells, regions, boundaries):
    """A Gmsh 2.2 file. `regions` has a name for each cell; `boundaries` maps names to edges."""
    names = [(1, name) for name in boundaries] + [(2, name) for name in dict.fromkeys(regions)]
    tag = {entry: i for i, entry in enumerate(names, 1)}
    elements = [(1, tag[1, name], e) for name, edges in boundaries.items() for e in edges]
    elements += [(2, tag[2, name], cell) for name, cell in zip(regions, cells, strict=True)]
    sections = {
        "PhysicalNames": [f'{d} {i} "{name}"' for (d, name), i in tag.items()],
        "Nodes": [f"{i} {float(x)!r} {float(y)!r} 0" for i, (x, y) in enumerate(points, 1)],
        "Elements": [
            f"{i} {kind} 2 {t} {t} {' '.join(str(n + 1) for n in nodes)}"
            for i, (kind, t, nodes) in enumerate(elements, 1)
        ],
    }
    body = ("\n".join([f"${k}", str(len(v)), *v, f"$End{k}\n"]) for k, v in sections.items())
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(body)


def strip(columns=4, width=1.0):
    """A rectangle of height 1 in two regions, with its ends and its middle line named."""
    points = [(width * i / columns, j) for i in range(columns + 1) for j in (0.0, 1.0)]
    cells = [c for i in range(0, 2 * columns, 2) for c in ([i, i + 2, i + 3], [i, i + 3, i + 1])]
    regions = ["west"] * columns + ["east"] * columns
    lines = {"left": 0, "middle": columns, "right": 2 * columns}
    return gmsh(points, cells, regions, {name: [[i, i + 1]] for name, i in lines.items()})
