"""Each kind of addition in docs/code-tour.md takes one definition and one registration."""

import subprocess
import sys
import types

import numpy as np
import pytest
import ufl
from launching import ROOT
from problems import from_text, on_square, toml

import solver
from forms.terms import InnerProduct
from solver import physics, quantities
from solver.nonlinear.methods import Method
from solver.physics.physics import Physics, RegionKey
from solver.problem import conditions, settings
from solver.problem.conditions import Condition


class Film(Condition):
    keys = ("film", "ambient")
    title = "film"

    def data(self, law, geometry, exact):
        return self.values["film"] * self.values["ambient"]

    @property
    def reaction(self):
        return self.values["film"]


@pytest.mark.parametrize("method", ["picard", "newton"])
def test_a_boundary_condition(monkeypatch, method):
    """u = 4 - x^2/2 meets du/dn + 2 u = 6 at both ends, and nothing else holds it."""
    monkeypatch.setitem(conditions.KINDS, "film", Film)
    rest = '[boundary.ends]\nwhere = "abs(x) == 1"\nfilm = 2\nambient = 3\n[probe]\np = [0, 0.3]'
    result = solver.solve(
        from_text(toml("quadrants", rest=rest)), method=method, bound=True
    ).summary
    assert result["stopped_by"] == "exact" and result["probes"]["p"]["u"] == pytest.approx(4)
    assert result["energy"] == pytest.approx(-(46 / 3 + 84) / 2)
    assert result["bound"]["guaranteed"]
    assert result["bound"]["interval"] == pytest.approx([result["energy"]] * 2)


def test_a_law_and_a_physics(monkeypatch):
    def read(value, reader):
        return reader.law("k*(1 + t)", k=reader.number(value))

    class Seepage(Physics):
        name, vector = "seepage", "velocity"
        keys = (RegionKey("conductivity", "law", read, "m/s"),)

        def vector_of(self, gradient):
            return -gradient

    monkeypatch.setitem(physics.PHYSICS, "seepage", Seepage())
    rest = '[boundary."*"]\ndirichlet = "2*x"\n[probe]\np = [0.5, 0.5]'
    text = toml("quadrants", "conductivity = 3", rest)
    result = solver.solve(from_text('physics = "Seepage"\n' + text)).summary
    assert result["energy"] == pytest.approx(4 * 3 * (2 + 4))
    assert result["probes"]["p"]["velocity"] == pytest.approx([-2, 0])
    with pytest.raises(solver.InputError, match='conductivity needs physics = "seepage"'):
        from_text(text)


def test_a_method(monkeypatch):
    class Doubled(Method):
        product = InnerProduct(lambda law, g, w, v: 2 * law.weight(g) * ufl.inner(w, v), True)

    module = types.SimpleNamespace(METHOD=Doubled)
    monkeypatch.setitem(sys.modules, "solver.nonlinear.methods.doubled", module)
    monkeypatch.setitem(settings.KINDS, "method", settings.Kind("doubled", str))
    problem = on_square("1 + t/100", 1)
    steps = list(solver.iterate(problem, method="doubled", lam=1e-3, max_levels=1))
    residuals = np.array([step.residual for step in steps])
    assert len(steps) > 5 and residuals[1:] / residuals[:-1] == pytest.approx(0.5, abs=0.02)


def test_a_quantity(monkeypatch):
    def greatest(u):
        return max(u.space.comm.allgather(u.owned.max(initial=0)))

    monkeypatch.setitem(quantities.QUANTITIES, "greatest", quantities.Quantity(greatest))
    assert solver.solve(on_square(1, 1)).summary["greatest"] == pytest.approx(0.5)


def test_settings_physics_and_formats_load_without_dolfinx():
    code = "import sys, solver.cli.main, solver.physics, solver.studies.report\n"
    code += "sys.exit(bool({'dolfinx', 'mpi4py.MPI'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
