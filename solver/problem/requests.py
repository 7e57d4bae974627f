"""What a problem asks to have computed, each with an interval."""

from meshes.records import frozen


@frozen(kw_only=True)
class Request:
    """The kinds are in `solver.quantities.kinds`.

    Attributes:
        atol: A half-width that is small enough, whatever the value.
        goal: Whether `goal_rtol` refines for it, and waits for it.
    """

    atol: float | None = None
    goal: bool = True
