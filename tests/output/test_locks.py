"""Result folders on file systems that lock little or nothing."""

import errno
import fcntl
import os
import socket
import stat

from mpi4py import MPI

import pytest

from solver.output.locked_folder import LOCK, LockedFolder
from solver.runtime.errors import InputError


def locked(folder, may_hold_files):
    return LockedFolder(MPI.COMM_SELF, folder, "", may_hold_files)


@pytest.fixture(params=["nfs", errno.ENOLCK, errno.ENOSYS])
def file_system(request, monkeypatch):
    flock = fcntl.flock

    def limited(file, operation):
        if request.param != "nfs":
            raise OSError(request.param, "No locks available")
        writable = fcntl.fcntl(file, fcntl.F_GETFL) & (os.O_WRONLY | os.O_RDWR)
        number = file if isinstance(file, int) else file.fileno()
        if not (writable and stat.S_ISREG(os.fstat(number).st_mode)):
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", limited)
    return request.param


def claim_in_a_child(folder):
    """Its exit status. It ends as a killed run does, without tidying up."""
    if not (child := os.fork()):
        status = 1
        try:
            (held := locked(folder, may_hold_files=True)).__enter__()
            assert held
            status = 0
        except InputError as error:
            status = 2 if "Another run" in str(error) else 1
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_folder_is_held_by_one_run_and_freed_by_its_death(tmp_path, file_system):
    with locked(tmp_path, may_hold_files=False):
        assert [claim_in_a_child(tmp_path) for _ in range(2)] == [2, 2]
    assert not list(tmp_path.iterdir())
    assert claim_in_a_child(tmp_path) == 0 and list(tmp_path.iterdir())
    with locked(tmp_path, may_hold_files=False):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("file_system", [errno.ENOLCK], indirect=True)
def test_the_mark_of_another_host_is_respected(tmp_path, file_system):
    assert claim_in_a_child(tmp_path) == 0
    (mark,) = tmp_path.glob(f"{LOCK}*")
    mark = mark.rename(tmp_path / mark.name.replace(socket.gethostname(), "another-host"))
    with pytest.raises(InputError, match=f"delete {mark}"), locked(tmp_path, may_hold_files=True):
        pass
    assert list(tmp_path.iterdir()) == [mark]


def test_a_refused_folder_is_left_as_it_was(tmp_path, file_system):
    (tmp_path / "notes").touch()
    with pytest.raises(InputError, match="not empty"), locked(tmp_path, may_hold_files=False):
        pass
    assert [file.name for file in tmp_path.iterdir()] == ["notes"]


def test_a_new_folder_goes_again_if_nothing_is_written(tmp_path):
    with locked(tmp_path / "new", may_hold_files=False) as folder:
        assert folder.is_dir()
    assert not folder.exists()
