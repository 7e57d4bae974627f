"""Result folders and the form cache, on file systems that lock little or nothing."""

import errno
import fcntl
import os
import socket
import stat

import basix.ufl
import numpy as np
import pytest
import ufl

from forms.compile import jit
from solver.output.claim import Claim
from solver.output.lock import LOCK
from solver.runtime.errors import InputError


@pytest.fixture(params=["nfs", "no locks"])
def file_system(request, monkeypatch):
    flock = fcntl.flock

    def limited(file, operation):
        if request.param == "no locks":
            raise OSError(errno.ENOLCK, "No locks available")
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
            Claim(folder, "", may_hold_files=True)
            status = 0
        except InputError as error:
            status = 2 if "Another run" in str(error) else 1
        finally:
            os._exit(status)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_folder_is_held_by_one_run_and_freed_by_its_death(tmp_path, file_system):
    first = Claim(tmp_path, "", may_hold_files=False)
    assert [claim_in_a_child(tmp_path) for _ in range(2)] == [2, 2]
    first.release()
    assert not list(tmp_path.iterdir())
    assert claim_in_a_child(tmp_path) == 0 and list(tmp_path.iterdir())
    Claim(tmp_path, "", may_hold_files=False).release()
    assert not list(tmp_path.iterdir())


def test_the_mark_of_another_host_is_respected(tmp_path, file_system):
    (mark := tmp_path / f"{LOCK}.1.not-{socket.gethostname()}").touch()
    with pytest.raises(InputError, match=f"delete {mark}"):
        Claim(tmp_path, "", may_hold_files=True)
    assert list(tmp_path.iterdir()) == [mark]


def test_a_refused_folder_is_left_as_it_was(tmp_path, file_system):
    (tmp_path / "notes").touch()
    with pytest.raises(InputError, match="not empty"):
        Claim(tmp_path, "", may_hold_files=False)
    assert [file.name for file in tmp_path.iterdir()] == ["notes"]


def test_forms_are_cached_whole_despite_remains_and_rivals(tmp_path, monkeypatch, file_system):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    mesh = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,)))
    source = ufl.SpatialCoordinate(mesh)[0], np.zeros((1, 2))

    def address_found():
        monkeypatch.setattr(jit, "_loaded", {})
        structure, address = jit.requested(source)()
        return address and structure.num_coefficients == 0

    assert address_found()
    (folder,) = (path for path in jit.cache_folder().iterdir() if path.is_dir())
    # A loaded library is never read again, so the remains are put under another cache.
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "other"))
    (folder := jit.cache_folder() / folder.name).mkdir(parents=True)
    (folder / jit.LIBRARY).touch()  # as a power cut leaves it
    assert address_found() and (folder / jit.LIBRARY).stat().st_size
    # Another host has finished the form, and this one does not see that yet.
    before = {file: file.stat().st_mtime_ns for file in folder.iterdir()}
    monkeypatch.setattr(jit, "_cached", lambda *_: None)
    assert address_found() and not list(jit.cache_folder().glob("*.partial"))
    assert {file: file.stat().st_mtime_ns for file in folder.iterdir()} == before
