"""Every setting, declared once. The command line, problem files and Python all read this."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

from solver.problem.spelling import chosen
from solver.runtime.errors import InputError, suggestion

METHODS = ("picard", "kacanov", "newton")  # modules of solver.nonlinear.methods
DEFAULT_MAX_DOFS = 50_000
GROWTH, BOLD_GROWTH = 1.6, 3
TOLERANCES = ("atol", "rtol", "accuracy", "goal_rtol")
BUDGETS = ("max_cells", "max_dofs", "max_levels")
STOP_RULES = (*TOLERANCES, *BUDGETS, "max_seconds", "goal_floor", "goal_field")


@dataclass(frozen=True)
class Kind:
    """The values that a setting takes. `convert` raises ValueError on any other."""

    wanted: str
    convert: Callable[[Any], object]

    def checked(self, value: object, what: str = "This") -> Any:
        try:
            return self.convert(value)
        except (ValueError, OverflowError):
            raise InputError(f"{what} must be {self.wanted}, not {value!r:.80}.") from None


def _real(wanted: str, accept: Callable[[float], bool], whole: bool = False) -> Kind:
    def convert(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, Real | str):
            raise ValueError
        number = float(value)
        if not (math.isfinite(number) and accept(number)) or (whole and number % 1):
            raise ValueError
        return int(number) if whole else number

    return Kind(wanted, convert)


def one_of(*words: str, otherwise: Kind | None = None) -> Kind:
    def convert(value: object) -> object:
        if word := chosen(value, words):
            return word
        if otherwise is None:
            raise ValueError
        return otherwise.convert(value)

    *most, last = [*words, *([otherwise.wanted] if otherwise else [])]
    return Kind(f"{', '.join(most)} or {last}" if most else last, convert)


def _options(value: object) -> dict[str, str]:
    """A table, or PETSc's own spelling: '-ksp_type cg -ksp_monitor'."""
    if isinstance(value, Mapping):
        return {str(k).lstrip("-"): "" if v is None else str(v) for k, v in value.items()}
    if not isinstance(value, str):
        raise ValueError
    options: dict[str, str] = {}
    name = None
    for word in value.split():
        if word[0] == "-" and word[1:2].isalpha():
            options[name := word[1:].lower()] = ""  # as in PETSc, the last of two counts
        elif name and not options[name] and not word.startswith("--"):
            options[name] = word
        else:
            raise ValueError
    return options


POSITIVE = _real("a positive number", lambda v: v > 0)
COUNT = _real("a whole number from 1", lambda v: v >= 1, whole=True)
DEGREE = _real("a whole number from 1 to 8", lambda v: 1 <= v <= 8, whole=True)
FLAG = Kind("true or false", lambda v: one_of("true", "false").convert(str(v)) == "true")


def _setting(default: object, kind: Kind, text: str) -> Any:
    return field(default=default, metadata={"kind": kind, "help": text})


@dataclass(frozen=True)
class Settings:
    """None stands for a default that depends on the problem, or for a rule that is not in force."""

    method: str = _setting(
        None,
        one_of(*METHODS),
        "The step; picard if every region gives alpha and lipschitz, else newton",
    )
    damping: str | float = _setting(
        "optimal",
        one_of("optimal", "paper", otherwise=POSITIVE),
        "Picard only: optimal is 2/(alpha + L), paper is alpha/L^2",
    )
    theta: float = _setting(
        None,
        _real("a number above 0 and at most 1", lambda v: 0 < v <= 1),
        "Mark the fewest cells with theta * eta <= eta(marked); 0.5, or 0.85 with goal_rtol; "
        "1 refines uniformly",
    )
    growth: float = _setting(
        None,
        _real("a number from 1 to 4", lambda v: 1 <= v <= 4),
        "Refine on by forecast, until a level has so many times the cells of the last; 1, or "
        f"{GROWTH} to {BOLD_GROWTH} in 3D or with accuracy or goal_rtol, if neither theta nor "
        "max_levels is given",
    )
    lam: float = _setting(0.1, POSITIVE, "Leave a mesh when increment <= lambda * estimator")
    degree: int = _setting(2, DEGREE, "Polynomial degree; at most 4 in 3D")
    initial_guess: str = _setting("nested", one_of("nested", "zero"), "The start on each mesh")
    split: str = _setting(
        None,
        one_of("all", "longest"),
        "Which edges of a marked cell are bisected; all in 2D, longest in 3D or with growth",
    )
    refinement: str = _setting(
        "dolfinx",
        one_of("dolfinx", "newest-vertex"),
        "How cells are bisected; newest-vertex is the paper's rule, for triangles only",
    )
    linear_solver: str = _setting(
        "auto",
        one_of("auto", "direct", "amg", "multigrid", "unassembled"),
        "auto is direct on small systems and multigrid on large ones; unassembled is quickest in "
        "3D from degree 3",
    )
    petsc_options: Mapping[str, str] | None = _setting(
        None,
        Kind("PETSc options such as '-pc_type jacobi'", _options),
        "Passed on to the step's linear solver",
    )
    max_cells: int | None = _setting(None, COUNT, "Stop after the first level with so many cells")
    max_dofs: int | None = _setting(
        None, COUNT, f"Likewise for dofs; {DEFAULT_MAX_DOFS} if no rule but max_seconds is given"
    )
    max_levels: int | None = _setting(None, COUNT, "Stop after so many meshes")
    max_seconds: float | None = _setting(None, POSITIVE, "Stop soon after so many seconds")
    atol: float | None = _setting(None, POSITIVE, "Stop when estimator + residual is at most this")
    rtol: float | None = _setting(None, POSITIVE, "Likewise, relative to the flux's norm")
    accuracy: float | None = _setting(None, POSITIVE, "Stop when bound.relative is at most this")
    goal_rtol: float | None = _setting(
        None,
        _real("a fraction below 1, such as 0.03 for 3 %", lambda v: 0 < v < 1),
        "Refine for the quantities, until their relative half-widths are at most this",
    )
    goal_floor: float | None = _setting(
        None,
        POSITIVE,
        "With goal_rtol, an absolute tolerance, as a share of each quantity's typical size",
    )
    goal_field: float | None = _setting(
        None,
        POSITIVE,
        "With goal_rtol, also refine until the field's estimated relative error is below this",
    )
    bound: bool = _setting(False, FLAG, "Compute the error bound on the last level")
    proof: bool = _setting(True, FLAG, "Prove the intervals; without a proof they are estimates")
    fields: str = _setting("last", one_of("none", "last", "all"), "Which levels go to XDMF")

    def overridden(self, values: Mapping[str, object]) -> "Settings":
        """Check and apply values. Stop rules replace all earlier ones; max_seconds only adds."""
        given = {}
        for key, value in values.items():
            name = "lam" if key == "lambda" else key
            if name not in KINDS:
                advice = suggestion(key, map(spelt, KINDS))
                raise InputError(f"There is no setting '{key}'. {advice}")
            if value is not None:
                if name in given:
                    raise InputError("lambda and lam are the same setting. Keep one.")
                given[name] = checked(name, value)
        if given.keys() & {*TOLERANCES, *BUDGETS}:
            given = dict.fromkeys(STOP_RULES) | given
        return replace(self, **given)

    def completed(self, dimension: int, has_constants: bool) -> "Settings":
        """With the defaults that depend on the problem, and on whether it gives alpha and L."""
        if dimension == 3 and self.degree > 4:
            raise InputError(f"degree must be at most 4 on tetrahedra, not {self.degree}.")
        if dimension == 3 and self.refinement == "newest-vertex":
            raise InputError("refinement newest-vertex is for triangles. In 3D, use dolfinx.")
        stops = self.has_tolerance or self.has_budget
        # Otherwise levels grow slowly in 3D, and each one is costly with a bound.
        costly = self.accuracy or self.goal_rtol or dimension == 3
        hurried = costly and not (self.theta or self.max_levels)
        usual = BOLD_GROWTH if self.is_bold(dimension) else GROWTH
        growth = self.growth or (usual if hurried else 1.0)
        return replace(
            self,
            method=self.method or ("picard" if has_constants else "newton"),
            # A level costs more with dual problems, so fewer and larger steps pay.
            theta=self.theta or (0.85 if self.goal_rtol else 0.5),
            growth=growth,
            split=self.split or ("all" if dimension == 2 and growth == 1 else "longest"),
            max_dofs=self.max_dofs if stops else DEFAULT_MAX_DOFS,
        )

    def is_bold(self, dimension: int) -> bool:
        """Whether a level costs so much more than its cells that there should be few."""
        return dimension == 2 and bool(self.goal_rtol or (self.accuracy and self.degree > 2))

    def as_dict(self) -> dict[str, Any]:
        return {spelt(name): getattr(self, name) for name in KINDS}

    @property
    def has_tolerance(self) -> bool:
        return any(getattr(self, name) for name in TOLERANCES)

    @property
    def has_budget(self) -> bool:
        return any(getattr(self, name) for name in BUDGETS)


KINDS: dict[str, Kind] = {f.name: f.metadata["kind"] for f in fields(Settings)}


def spelt(name: str) -> str:
    """A setting's name outside Python, where lambda is no keyword."""
    return "lambda" if name == "lam" else name


def checked(name: str, value: object) -> Any:
    return KINDS[name].checked(value, spelt(name))
