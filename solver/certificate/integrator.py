"""How the formulas' integrals of a law are found. Everything is collective."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from meshes.records import frozen
from meshes.simplex.bernstein import basis_of
from meshes.simplex.pieces import Pieces
from solver.certificate import allowances
from solver.certificate.equilibrium import control_points
from solver.discrete.parts import MaterialPart
from solver.discrete.solution import Solution
from solver.enclosures.fields import Field
from solver.enclosures.frames import Frame, Reference, Samples
from solver.enclosures.gap import GapIntegral, Gaps
from solver.enclosures.law import ExaminedLaw
from solver.enclosures.smoothness import smooth_between
from solver.enclosures.subdivision import Effort, Stop

type Sampled = list[tuple[np.ndarray, np.ndarray]]  # some rows, and [row, point, component]


class Integrator(Protocol):
    """`Enclosing` proves its integrals. Estimates bring a cheaper one of their own."""

    @property
    def stop(self) -> Stop | None: ...

    def gaps(self, integral: GapIntegral, slack: float | None = None) -> Gaps:
        """With `slack`, the gaps need together be no sharper than that."""

    def pieces(self, integral: GapIntegral) -> Iterator[tuple[Pieces, np.ndarray]]:
        """Batches that fill the cells, and which pieces are smooth."""

    def rules(self, frame: Frame, degree: int) -> Iterator[tuple[np.ndarray, Samples, np.ndarray]]:
        """As `Frame.quadratures`, for all its pieces."""

    def hull(self, enclosed: Callable[[], Field], sampled: Sampled) -> Field:
        """A field's control points, given a way to enclose it and its values at those rules."""

    def smooth(self, law: ExaminedLaw, frame: Frame, g: Field) -> np.ndarray:
        """On which pieces a law with a `curve` is smooth, over this range of gradients."""

    @property
    def encloses(self) -> bool: ...


@frozen(eq=True)
class Enclosing:
    """Its budgets count pieces and never seconds, so it gives the same bound or none."""

    stop: Stop | None
    encloses = True

    def gaps(self, integral: GapIntegral, slack: float | None = None) -> Gaps:
        return integral.enclosed(Effort(0, 0.03, 6000, 24, 1e-14, self.stop, shared=slack or 0))

    def pieces(self, integral: GapIntegral) -> Iterator[tuple[Pieces, np.ndarray]]:
        return integral.divided(Effort(0, 0, 4000, 24, 1e-8, self.stop))

    def rules(self, frame: Frame, degree: int) -> Iterator[tuple[np.ndarray, Samples, np.ndarray]]:
        return frame.quadratures(np.arange(len(frame)), degree)

    def hull(self, enclosed: Callable[[], Field], sampled: Sampled) -> Field:
        return enclosed()

    def smooth(self, law: ExaminedLaw, frame: Frame, g: Field) -> np.ndarray:
        return smooth_between(law, frame.enclosed(law.program), *g.lengths).smooth


def fields_on(cells: np.ndarray, u: Solution, flux: np.ndarray | None = None) -> Reference:
    """A function and a Raviart-Thomas field on some cells, by their control points."""
    d, control = u.space.dimension, u.control_points(cells, less_first=True)
    nothing = np.zeros((len(cells), 1, d))
    values = control + u.values(cells)[:, :1, None] if u.space.model.geometry.radial else nothing
    fluxes = nothing if flux is None else control_points(u.space, flux[cells])
    return Reference(basis_of(control, d).slopes(control), fluxes, values, nothing)


def gap_integral(
    part: MaterialPart, u: Solution, flux: np.ndarray | None, extra: np.ndarray | None = None
) -> GapIntegral:
    """On some cells of a material. `extra` has a vector for each local cell, to add to the flux."""
    material, cells = part

    def fields(rows: np.ndarray) -> Reference:
        reference = fields_on(cells[rows], u, flux)
        return reference if extra is None else reference.with_extra(extra[cells[rows]])

    simplices = u.space.domain.cells(cells)
    return GapIntegral(
        material.examined, simplices, material.functions, fields, allowances.QUADRATURE
    )
