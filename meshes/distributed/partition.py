"""Keeping the ranks' shares of the mesh even."""

from mpi4py import MPI

import numpy as np

from meshes.distributed.domain import Domain, build
from meshes.distributed.exchange import global_numbers

IMBALANCE = 1.07  # the largest share over the mean that is left alone
SAMPLE = 4000  # cells that stand for the mesh on few ranks; 200 per rank on many


def _uneven(domain: Domain) -> bool:
    """Collective."""
    comm, total = domain.comm, domain.total_cells
    if comm.size == 1 or total < 8 * comm.size:
        return False
    largest = comm.allreduce(domain.local_cells, MPI.MAX)
    # Cells come in families, so small meshes cannot be shared out as evenly.
    return largest > IMBALANCE * total / comm.size + 2 * np.sqrt(total / comm.size)


def balanced(domain: Domain) -> Domain:
    """The domain itself if its shares are even, else the same mesh shared out anew. Collective.

    A new mesh has the old global numbers as `original_cell_index` and `input_global_indices`.
    """
    if not _uneven(domain):
        return domain
    comm = domain.comm
    corners = domain.corners()
    centres = sum((corners[:, i] for i in range(1, domain.dimension + 1)), corners[:, 0])
    stride = max(1, domain.total_cells // max(SAMPLE, 200 * comm.size))
    sample = np.concatenate(comm.allgather(centres[::stride]))
    ranks = _bisect(centres, sample, comm.size)
    owned = domain.points[: domain.node_map.size_local]
    cells = global_numbers(domain.node_map)[domain.nodes]
    return build(comm, owned, cells, domain.cell_labels, domain.facet_labels, ranks, domain.shapes)


def _bisect(points: np.ndarray, sample: np.ndarray, parts: int) -> np.ndarray:
    """Recursive coordinate bisection: linear in cost, and unharmed by extreme grading."""
    ranks = np.zeros(len(points), np.int32)
    if parts == 1 or not len(points) or not len(sample):
        return ranks
    # The slight tilt keeps a row of structured cells from lying exactly on the cut.
    axis = np.ptp(sample, axis=0).argmax()
    direction = np.roll([1, 1e-2, 1e-4][: sample.shape[1]], axis)
    lower = parts // 2
    cut = np.quantile(sample @ direction, lower / parts)
    below, sample_below = points @ direction <= cut, sample @ direction <= cut
    ranks[below] = _bisect(points[below], sample[sample_below], lower)
    ranks[~below] = lower + _bisect(points[~below], sample[~sample_below], parts - lower)
    return ranks
