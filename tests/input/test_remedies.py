"""Sound input at the edge of what is usual runs, and a refusal's remedy works as it is written."""

import re

from mpi4py import MPI

import pytest
import ufl
from dolfinx import mesh
from problems import drawn

import solver

MU0 = 1.2566370614359173e-06
SQUARE = "Rectangle(1) = {0, 0, 0, 1, 1};"
HALVES = """Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};
BooleanFragments{ Surface{:}; Delete; }{}
Physical Surface("iron") = {1}; Physical Surface("wire") = {2};"""
LEFT = '[boundary.left]\nwhere = "x == 0"\ndirichlet = 0\n'
MAGNETIC = 'physics = "magnetostatics"'


def slab(material, field, table=""):
    """H_y is `field` everywhere."""
    rest = f'[region."*"]\n{material}\n{LEFT}[boundary.right]\nwhere = "x == 1"\n'
    rest += f'neumann = {-field!r}\n[quantity.b]\nmean = "By"'
    return drawn(SQUARE, rest, MAGNETIC, {"t.csv": table})


@pytest.mark.parametrize(
    ("material", "coercivity"),
    [
        ("relative_permeability = 1\nremanence = [0, 1]", 1 / MU0),
        ('bh_curve = "t.csv"\nremanence = [0, 1.25]', 5e4),
        ('bh_curve = "t.csv"\ncoercivity = [0, 5e4]', 5e4),
    ],
)
def test_a_magnet_that_is_driven_to_its_coercivity_has_no_flux(material, coercivity):
    table = "H (kA/m),B (T)\n-50,0\n-45,0.8\n-40,1.0\n0,1.25"
    result = solver.solve(slab(material, -coercivity, table), max_levels=3)
    assert result.status == "converged" and len(result.levels) == 1
    assert result.quantities["b"].interval == pytest.approx([0, 0], abs=1e-10)


def conductor_on_iron(density):
    rest = '[region."*"]\nrelative_permeability = 1\n[region.iron]\nrelative_permeability = 9\n'
    rest += f"[coil.c]\ncurrent = 10\ndensity = {{ wire = {density} }}\n{LEFT}"
    return drawn(HALVES, rest + '[quantity.f]\nforce = "wire"', MAGNETIC)


@pytest.mark.parametrize("density", ["100", '"200 / 2"'])
def test_a_coil_of_constant_density_has_a_lorentz_force_and_an_inductance(density):
    quantities = solver.solve(conductor_on_iron(density), max_levels=1).summary["quantities"]
    # In the wire, H_y falls evenly from -1000 A/m to 0; in the iron it is constant.
    assert quantities["f"]["value"] == pytest.approx([MU0 * 1000**2 / 2, 0], abs=1e-9)
    assert quantities["c"]["inductance"]["value"] == pytest.approx(MU0 * 100**2 * (9 + 1 / 3))


def test_a_conductor_whose_current_varies_is_told_why_it_may_not_touch():
    with pytest.raises(solver.InputError, match="current is uniform"):
        solver.solve(conductor_on_iron('"100 * x"'), max_levels=1)


@pytest.mark.parametrize(
    ("table", "field", "flux", "unit"),
    [
        ("1,0.5\n2,1.0\n10,1.5\n100,1.8\n500,2.0", 79.5774715, 0.5, "Oe"),
        ("H (A/m),B (T) M270,B (T) M800\n100,1,0.4\n1000,1.45,1.3\n50000,2,2", 100, 0.4, "A/m"),
        ("100,1.0\n1000,1.45\n10000,1.8\n100000,2.0\n300000,2.001", 100, 1 + 100 * MU0, "A/m"),
    ],
)
def test_a_doubtful_table_is_refused_with_a_line_that_settles_it(table, field, flux, unit):
    with pytest.raises(solver.InputError) as refusal:
        slab('bh_curve = "t.csv"', field, table)
    line = re.search(r"bh_curve = \{.*?\}", str(refusal.value))[0]
    problem = slab(line.replace("...", "t.csv").replace("A/m", unit), field, table)
    assert solver.solve(problem, max_levels=1).quantities["b"].value == pytest.approx(flux)


@pytest.mark.parametrize("depth", [150, 3000])
@pytest.mark.parametrize("run", [solver.solve, lambda *a, **k: next(solver.iterate(*a, **k))])
def test_a_law_in_python_that_is_too_deep_is_refused(depth, run):
    def mu(x, t):
        for _ in range(depth):
            t = ufl.tanh(t)
        return 2 + t

    square = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    with pytest.raises(solver.InputError, match="nested too deeply"):
        run(solver.Problem(square, mu=mu, source=1, dirichlet=0), max_levels=1)


def test_a_misspelt_physics_is_told_the_only_one():
    with pytest.raises(solver.InputError, match="This must be magnetostatics, not 'magnetic'"):
        solver.load({"physics": "magnetic", "mesh": {"builtin": "quadrants"}})
