"""A solution that is kept as plain arrays, and set up again when it is asked about.

Each DOLFINx mesh holds communicators, of which MPI has only some thousands. An optimiser may keep
more results than that would allow. Everything here is collective.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary, ref

from mpi4py import MPI

import numpy as np

from forms.symbols import live_parameters, pinned
from meshes.refine.true_mesh import TrueMesh
from solver.adapt.outcome import Outcome
from solver.input.from_file import load_problem
from solver.input.loaded import LoadedProblem
from solver.quantities.answers import Kept
from solver.storage.checkpoint import Checkpoint, StoredLevel


class Restored(NamedTuple):
    """The last level of `outcome` is the solution."""

    loaded: LoadedProblem
    outcome: Outcome
    kept: Kept


_latest: WeakKeyDictionary["Retained", Restored] = WeakKeyDictionary()  # one at most


class Retained:
    def __init__(self, stored: Checkpoint, loaded: LoadedProblem) -> None:
        model = loaded.model
        self.stored, self.physics, self.tagged = stored, loaded.physics, loaded.tagged
        self.comm: MPI.Intracomm = model.comm
        self.tags = np.array([*model.tags, 0], np.int32)
        self._outside = model.outside.label if model.outside else -1
        # Files can pose the problem again. Code cannot, and its constants may yet change.
        self._loaded, self._held = ref(loaded), None if stored.files else loaded
        self._constants = {} if stored.files else live_parameters(model.expressions)

    @cached_property
    def level(self) -> StoredLevel:
        return self.stored.level(self.comm)

    @cached_property
    def mesh(self) -> TrueMesh:
        return TrueMesh(self.level.domain, self.level.domain.cell_labels != self._outside)

    @contextmanager
    def restored(self) -> Iterator[Restored]:
        with pinned(self._constants):
            if not all(self.comm.allgather(self in _latest)):
                _latest.clear()
                loaded, files = self._loaded(), self.stored.files
                if not all(self.comm.allgather(loaded is not None)):
                    assert files
                    loaded = load_problem(files, self.comm)
                assert loaded
                outcome = self.stored.outcome(loaded.model, self.level)
                assert outcome.last
                _latest[self] = Restored(loaded, outcome, Kept(outcome.last.solution))
            yield _latest[self]
