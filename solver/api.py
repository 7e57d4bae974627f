"""The Python interface. Every call is collective over the problem's communicator."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Literal

from mpi4py import MPI

from dolfinx.fem import Constant
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike

from forms.symbols import Expr
from solver.adapt.records import Step
from solver.adapt.run import Run
from solver.input import from_code, from_file
from solver.input.description import read_description
from solver.input.dolfinx_mesh import tagged_facets
from solver.input.files import read_files
from solver.input.loaded import LoadedProblem
from solver.output.summary import summarise
from solver.physics import GENERAL
from solver.problem.settings import KINDS, Settings
from solver.problem.slips import slip_names
from solver.results.reading import read_result
from solver.results.result import Result
from solver.results.retained import Retained
from solver.runtime.errors import InputError, refusing_deep_formulas
from solver.storage.checkpoint import Checkpoint

type Formula = float | Constant | Callable[..., Expr]
type ByTag[T] = T | Mapping[int, T] | Mapping[str, T] | Mapping[int | str, T]


class Problem:
    """-div sigma(x, grad u) = f on a DOLFINx mesh of triangles or tetrahedra.

    Laws and data are numbers, `dolfinx.fem.Constant`s, or callables that return UFL. All but
    `exact` may also be a dict from tags to such values, in which "*" stands for the rest.

    Args:
        mu: `mu(x, t)` with t = |grad u|^2, for sigma = mu grad u.
        flux: `flux(x, grad_u)`, any strongly monotone sigma, in place of `mu`.
        source: `f(x)`, or "exact".
        dirichlet: `u(x)`, or "exact".
        neumann: `g(x, n)` for sigma . n, or "exact". Where nothing is given, g = 0.
        robin: `a(x)`, which makes that condition sigma . n + a u = g.
        exact: The solution `u(x)`, if it is known.
        alpha, lipschitz: Bounds on the flux's slope, for `picard`.
        probes: Named points at which the summary reports the solution.
        curved: False straightens curved cells, and "fit" also rounds polygons that look round.
        accept: The probable slips that are meant, by name.
    """

    @refusing_deep_formulas()
    def __init__(
        self,
        mesh: Mesh,
        *,
        mu: ByTag[Formula] | None = None,
        flux: ByTag[Formula] | None = None,
        source: ByTag[Formula | str] | None = None,
        dirichlet: ByTag[Formula | str] | None = None,
        neumann: ByTag[Formula | str] | None = None,
        exact: Formula | None = None,
        alpha: ByTag[float] | None = None,
        lipschitz: ByTag[float] | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        probes: Mapping[str, ArrayLike] | None = None,
        curved: bool | Literal["fit"] = True,
        robin: ByTag[Formula] | None = None,
        accept: Collection[str] = (),
    ) -> None:
        regional = {
            "mu": mu,
            "flux": flux,
            "source": source,
            "alpha": alpha,
            "lipschitz": lipschitz,
        }
        boundary = {"dirichlet": dirichlet, "neumann": neumann, "robin": robin}
        model = from_code.model_of(
            mesh, cell_tags, facet_tags, regional, boundary, exact, probes or {}, curved, accept
        )
        self._loaded = LoadedProblem(
            model, GENERAL, Settings(), tagged_facets(model.comm, mesh, facet_tags)
        )


@refusing_deep_formulas()
def load(
    problem: str | PathLike[str] | Mapping[str, object],
    parameters: Mapping[str, float] | None = None,
    *,
    accept: Collection[str] = (),
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Problem:
    """A built-in example by its name, a problem file, or such a file's content as a dict.

    `parameters` override the file's, and `accept` adds to its list of slips that are meant.
    """
    instance = Problem.__new__(Problem)
    source = problem if isinstance(problem, Mapping) else fspath(problem)
    names = slip_names(accept)
    files = replace(read_files(source, parameters or {}, comm), accept=names)
    instance._loaded = from_file.load_problem(files, comm)
    return instance


@refusing_deep_formulas()
def solve(problem: Problem, **settings: object) -> Result:
    """Run until a stop rule is met. The settings override those of the problem's file."""
    loaded, run = _started(problem, settings)
    for _ in run:
        pass
    outcome = run.outcome()
    summary, stored = summarise(outcome, loaded.physics), Checkpoint.of(outcome, loaded.files)
    if outcome.bound:
        stored.rows["bound"] = outcome.bound.shares
    levels, steps = list(outcome.levels), list(outcome.steps)
    del run, outcome  # before the result sets up a mesh of its own
    return Result(levels, steps, summary, loaded.model.comm, Retained(stored, loaded))


def read(folder: str | PathLike[str], *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Result:
    """A run that the command line, or `Result.save`, has written."""
    return read_result(Path(folder), comm)


def iterate(problem: Problem, **settings: object) -> Iterator[Step]:
    """The same run as `solve`, one nonlinear step at a time."""
    with refusing_deep_formulas():
        for record in _started(problem, settings)[1]:
            if isinstance(record, Step):
                yield record


def _started(problem: Problem, settings: Mapping[str, object]) -> tuple[LoadedProblem, Run]:
    if not isinstance(problem, Problem):
        raise InputError(f"This needs a problem, such as solver.load({problem!r:.60}).")
    loaded = problem._loaded
    if loaded.files and (unknown := settings.keys() - KINDS.keys()):
        parameters = read_description(loaded.files.text, loaded.files.parameters).parameters
        for name in sorted(unknown & parameters.keys()):
            raise InputError(f"{name} is a parameter. Give it to load, as {{{name!r}: VALUE}}.")
    return loaded, loaded.run(loaded.settings.overridden(settings))
