"""Kernels are found by what they are made from, and never mistaken for each other."""

from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import mesh

from forms import fields, terms
from forms.compile import jit, plans
from forms.compile.kernels import CellKernel
from forms.compile.keys import Key, Opaque, symbolic
from forms.geometry import Axisymmetric, Cartesian, Functions, Inverted
from forms.laws.law import Law, tabulated_mu
from forms.symbols import Parameter, coefficient, symbols
from meshes.distributed.domain import Domain
from solver.physics.curve import Curve

S, F, CENTRE = symbols(2), Functions(Cartesian(2), 1), np.full((1, 2), 1 / 3)
A, B = Parameter(2, 2.0), Parameter(2, 3.0)


def value(source, lookup=None):
    """Where grad u = (1, 0)."""
    msh = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    domain = Domain(MPI.COMM_SELF, msh, np.zeros(2, int), np.zeros((2, 3), int))
    given = {"u": domain.corners()[:1, :, 0].copy()}
    return CellKernel(source, CENTRE, lookup)(domain, np.zeros(1, np.int32), given)[0, 0]


def mu_of(law):
    return value(partial(fields.shown, law, F), law.lookup(F.g))[-1]


@pytest.fixture
def built(here, monkeypatch):
    """The sources that are built and signed, with an empty cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(here))
    monkeypatch.setattr(plans, "_known", {})
    sources, requested = [], jit.requested
    monkeypatch.setattr(jit, "requested", lambda s: sources.append(s) or requested(s))
    return sources


def test_a_form_is_built_once_for_all_numbers_and_processes(built):
    assert mu_of(Law(2, A + 10 * B * S.t)) == pytest.approx(32)
    assert mu_of(Law(2, B + 10 * A * S.t, alpha=1)) == pytest.approx(23)
    plans._known.clear()
    assert mu_of(Law(2, Parameter(2, 5.0) + 10 * A * S.t)) == pytest.approx(25)
    assert len(built) == 1


def test_tables_share_their_kernels(built):
    for h in (5, 7):
        law = Law(2, tabulated_mu(2), table=Curve(np.array([0, 2.0]), np.array([0, 2.0 * h])))
        assert mu_of(law) == pytest.approx(h)
    assert len(built) == 2  # with the table's argument


def test_a_parameter_that_a_form_makes_is_stored(built):
    for _ in range(2):
        for radius in (1.0, 2.0):
            source = partial(Inverted.kelvin_weight.func, Inverted(2, (0.0, 0.0), radius))
            assert value(source) == pytest.approx(5 / 9 / radius**2)
        plans._known.clear()
    assert len(built) == 2


def test_a_plan_is_made_again_after_any_change_or_damage(built, monkeypatch):
    def builds():
        plans._known.clear()
        before = len(built)
        assert mu_of(Law(2, A)) == 2
        return len(built) > before

    assert builds() and not builds()
    (file,) = jit.cache_folder().glob("plans/*")
    for text in ("", file.read_text().replace("[0]", "[[7.0]]"), "\n"):
        file.write_text(text)
        assert builds() and not builds()
    for library in (ufl, jit.basix, jit.ffcx):
        monkeypatch.setattr(library, "__version__", "next")
        assert builds()
    monkeypatch.setattr(plans, "_FILES", "of another version")
    assert builds() and builds()  # nor is it stored, since the files are not those that were loaded


def test_whatever_changes_a_form_changes_its_key():
    law, x, product = Law(2, A + B * S.t), S.x, terms.TANGENT
    laws = [
        Law(2, mu) for mu in (A + A * S.t, A + 3 * S.t, A + (3 + 1e-15) * S.t, A * x[0], A * x[1])
    ]
    laws += [law, replace(law, stiff=True), replace(law, shift=x), replace(law, offset=x)]
    laws += [replace(law, floor=coefficient(name, 2)) for name in ("floor", "density")]
    laws += [Law(2, general=S.g), Law(2, general=x), Law(2, tabulated_mu(2))]
    spaces = [replace(F, degree=2), replace(F, curved=True), replace(F, geometry=Axisymmetric(2))]
    products = [terms.SECANT, replace(product, cartesian=True)]
    cases = [(product, each, F) for each in laws] + [(product, law, f) for f in spaces]
    cases += [(each, law, F) for each in products]
    sources = [symbolic(partial(terms.InnerProduct.coefficients, *case)) for case in cases]
    assert len({Key(source, 2).text for source in sources}) == len(cases)


def test_a_function_from_elsewhere_is_always_run():
    factors = [2, 3]

    def scaled():
        return factors.pop() * F.g[0]

    with pytest.raises(Opaque):
        Key(partial(scaled), 2)
    assert [value(partial(scaled))[0] for _ in range(2)] == pytest.approx([3, 2])


def test_a_form_cannot_read_the_value_of_a_parameter(built):
    with pytest.raises(ValueError, match="must not read"):
        value(partial(Parameter.value.fget, A))
    assert A.value == 2
