import gc
import os
from unittest import mock

import pytest
from hypothesis import settings

from solver.runtime import environment

# Most kernels of the tests run on a few cells, so optimising them costs more than it saves.
os.environ.setdefault("CFLAGS", "-O1 -pipe")
environment.configure_process()
environment.prepare()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(trylast=True)  # after -m has chosen
def pytest_collection_modifyitems(items):
    """Under mpirun, 2 and 3 ranks share out each test's cases."""
    from mpi4py import MPI

    if (ranks := MPI.COMM_WORLD.size) in (2, 3) and os.environ.get("SHARE_CASES"):
        cases = {}
        for item in items:
            if item.get_closest_marker("any_ranks").kwargs.get("only", ranks) == ranks:
                cases.setdefault(item.nodeid.partition("[")[0], []).append(item)
        items[:] = [item for group in cases.values() for item in group[ranks - 2 :: 2] or group]


def pytest_collection_finish():
    gc.freeze()  # modules and tests are no garbage, so the collector need not look at them


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """No variable outlives its test. Libraries set some too: DOLFINx's compiler leaves PLAT."""
    with mock.patch.dict(os.environ):
        return (yield)


@pytest.fixture
def here(tmp_path):
    """A fresh working folder."""
    before = os.getcwd()
    os.chdir(tmp_path)
    yield tmp_path
    os.chdir(before)
