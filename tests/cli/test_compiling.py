"""The cache of kernels: its key, damage, and other processes that die, stall or fail."""

import errno
import fcntl
import shutil
import sys

import ffcx.options
import numpy as np
import pytest
from in_process import command
from launching import BARE, cli, end, start, suspend, wait_for

from forms.compile import jit
from forms.symbols import symbols

TINY = symbols(2).x[0], np.zeros((1, 2))
PROGRAM = """
from mpi4py import MPI
import numpy as np
from forms.compile import jit
from forms.symbols import symbols
jit.requested((symbols(2).x[0], np.zeros((1, 2))))()"""


@pytest.fixture(autouse=True)
def cache(here, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(here))
    return jit.cache_folder()


def kernels():
    return {file.parent for file in jit.cache_folder().glob("*/kernel.so")}


def compiles(source=TINY):
    """Whether a further kernel comes into the cache."""
    before = kernels()
    compiled = jit.requested(source)()
    assert compiled.address and not compiled.positions
    return kernels() != before


def test_all_that_reaches_the_compiler_is_in_the_key(monkeypatch):
    assert compiles() and not compiles()
    for name, value in [("CC", "cc -w"), ("CFLAGS", "-O0"), ("CFLAGS", "-O0 -DX=native")]:
        monkeypatch.setenv(name, value)
        assert compiles()
    monkeypatch.setattr(jit.socket, "gethostname", lambda: "one with another processor")
    assert compiles()
    monkeypatch.setattr(ffcx.options, "_load_options", lambda: ({}, {"table_atol": 1e-3}))
    assert compiles()
    assert compiles((TINY[0], TINY[1] + 0.5)) and compiles((TINY[0], TINY[1] + 0.5 + 1e-12))


@pytest.mark.parametrize(
    "flags", ["-ffast-math", "-Ofast", "-funsafe-math-optimizations -ffinite-math-only"]
)
def test_no_flag_changes_the_arithmetic(here, monkeypatch, flags):
    unsafe = "defined __FAST_MATH__ || __FINITE_MATH_ONLY__ || defined __ASSOCIATIVE_MATH__"
    (here / "check.h").write_text(f"#if {unsafe}\n#error\n#endif\n")
    monkeypatch.setenv("CFLAGS", f"{flags} -include check.h")
    assert compiles() and (sys.float_info.min / 4).hex() == "0x0.4000000000000p-1022"


def test_the_flags_of_the_user_override_the_optimisation(here, monkeypatch):
    (here / "check.h").write_text("#ifdef __OPTIMIZE__\n#error\n#endif\n")
    monkeypatch.setenv("CFLAGS", "-O0 -include check.h")
    assert compiles()


DAMAGES = {
    "half": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[: (n := len(data) // 3)] + bytes(n) + data[2 * n :],
    "empty": lambda data: b"",
    "missing": None,
}


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("name", ["kernel.so", "cksum"])
def test_a_damaged_kernel_is_compiled_again(here, cache, monkeypatch, name, damage):
    assert compiles()
    monkeypatch.setenv("XDG_CACHE_HOME", str(here / "copy"))  # the first is mapped into memory
    (file,) = shutil.copytree(cache, jit.cache_folder()).glob(f"*/{name}")
    sound = file.read_bytes()
    file.write_bytes(DAMAGES[damage](sound)) if DAMAGES[damage] else file.unlink()
    assert jit.requested(TINY)().address and file.read_bytes() == sound


def test_a_file_system_needs_no_locks(cache, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    assert compiles() and not list(cache.glob("*.partial"))


def test_a_kernel_that_another_host_finished_first_stays(here, cache, monkeypatch):
    rival = 'cc "$@" && cd picard-afem/*.partial && cksum <kernel.so >cksum && touch rival'
    (here / "cc.sh").write_text(rival + ' && name=${PWD##*/} && cp -r . "../${name%%.*}"')
    monkeypatch.setenv("CC", "sh cc.sh")
    assert compiles() and len(list(cache.rglob("kernel.so"))) == 1
    assert list(cache.glob("*/kernel.c"))  # only the rival has kept that


@pytest.fixture
def stalled(here, monkeypatch):
    """A suspended process, whose compiler never ends. Later calls of the same compiler do."""
    (here / "cc.sh").write_text('mkdir begun && sleep 1000; exec cc "$@"')
    monkeypatch.setenv("CC", "sh cc.sh")
    process = start(program=("-c", PROGRAM))
    try:
        wait_for((here / "begun").exists, process)
    finally:
        family = suspend(process)
    yield process
    end(family)
    process.communicate()


@pytest.mark.timeout(100)
def test_a_kill_during_compilation_leaves_no_lock(cache, stalled, monkeypatch):
    """The compiler lives on, as it does after `kill -9` or the system's choice of a victim."""
    stalled.kill()
    stalled.wait()
    monkeypatch.setattr(jit, "PATIENCE", 1000)
    assert compiles() and not list(cache.glob("*.partial"))


@pytest.mark.timeout(100)
def test_a_suspended_run_holds_up_no_other_for_long(cache, stalled, monkeypatch):
    monkeypatch.setattr(jit, "PATIENCE", 0.2)
    wait = jit.requested(TINY)
    assert len(list(cache.glob("*.partial"))) == 1  # at first, the work is left to the other
    assert wait().address and kernels()


def test_a_compiler_that_ctrl_c_ends_is_started_again(here, monkeypatch):
    (here / "cc.sh").write_text('mkdir begun && kill -INT $$; exec cc "$@"')
    monkeypatch.setenv("CC", "sh cc.sh")
    assert compiles()


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("CC", "no-such-compiler", "'no-such-compiler' is missing.*apt-get install gcc"),
        ("CFLAGS", "-no-such-flag", "Cannot compile a form.*-no-such-flag"),
        ("XDG_CACHE_HOME", "file", "Cannot compile a form into.*XDG_CACHE_HOME moves it"),
    ],
)
def test_a_failure_is_answered_with_the_remedy(here, monkeypatch, name, value, message):
    (here / "file").touch()
    monkeypatch.setenv(name, value)
    with pytest.raises(jit.CompileError, match=message):
        compiles()


def test_a_formula_that_is_too_deep_is_not_blamed_on_the_compiler(monkeypatch, capsys):
    def code(_):
        raise RecursionError

    monkeypatch.setattr(jit._Recipe, "code", code)
    command("--max-levels", 1, *BARE, status=2)
    assert capsys.readouterr().err.startswith("Error: A formula is nested too deeply")


def test_a_compiler_that_fails_holds_up_no_rank():
    words, env = ("--max-levels", 1, *BARE), {"CC": shutil.which("false")}
    done = cli(*words, env=env, ranks=2, status=1, timeout=50)  # sooner than jit.PATIENCE
    assert "Cannot compile a form" in done.stderr and "Traceback" not in done.stderr
