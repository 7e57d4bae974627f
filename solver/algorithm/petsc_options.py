"""The user's PETSc options, and what became of them in one run."""

from collections.abc import Mapping


class PetscOptions:
    def __init__(self, given: Mapping[str, str] | None = None) -> None:
        self.given = dict(given or {})

    def warnings(self) -> list[str]:
        """For the end of a run, since an option may apply only on its later levels."""
        return []
