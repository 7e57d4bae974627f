"""Each command once in a process of its own, where nothing has been imported for it."""

import json
import shutil

import grimp
import pytest
from launching import BARE, ROOT, cli, rows, summary
from problems import strip, toml

from solver import examples

MODEL = ROOT / "docs/relay.fem"


def test_run_resume_and_plot(here):
    cli("run", "l-shape", "--max-levels", 1, "--no-plots", "--output", "o", fresh=True)
    cli("resume", "o", "--max-levels", 2, "--no-plots", fresh=True)
    assert summary("o")["levels"] == 2
    # Matplotlib reads this file when it is imported.
    (here / "matplotlibrc").write_text("text.usetex: True\ntext.latex.preamble: \\nonsense")
    assert not cli("plot", "o", fresh=True).stderr
    assert (here / "o/report.html").read_text().count("<img") == 5


def test_study(here):
    words = "--theta", "0.3,0.6", "--max-levels", 1, *BARE, "--output", "s"
    cli("study", "l-shape", *words, fresh=True)
    assert [row["status"] for row in rows("s", "study.csv")] == ["budget", "budget"]


@pytest.mark.parametrize(
    ("file", "ranks", "region"),
    [("p.toml", 2, "west"), ("m.msh", 1, "west"), ("ring.geo", 1, "steel"), ("m.fem", 1, None)],
)
def test_inspect(here, file, ranks, region):
    (here / "m.msh").write_text(strip())
    (here / "p.toml").write_text(toml().replace('builtin = "z-shape"', 'file = "m.msh"'))
    shutil.copy(examples.path("ring").with_suffix(".geo"), here)
    shutil.copy(MODEL, "m.fem")
    facts = json.loads(cli("inspect", file, "--json", ranks=ranks, fresh=True, timeout=100).stdout)
    assert region in facts["regions"] if region else len(facts["regions"]) > 2


def test_convert(here):
    assert "run out/problem.toml" in cli("convert", MODEL, "out", fresh=True).stdout
    assert (here / "out/drawing.geo").is_file()


def test_examples(here):
    cli("examples", "ring", fresh=True)
    assert (here / "ring.toml").read_bytes() == examples.path("ring").read_bytes()


def test_the_tools_reach_dolfinx_only_after_it_is_prepared():
    """Imported before MPI, it finds no libmpi. `inspect` prepares it for problem files alone."""
    options = {"include_external_packages": True, "exclude_type_checking_imports": True}
    graph = grimp.build_graph("solver", "forms", "meshes", cache_dir=None, **options)
    graph.remove_import(importer="solver.cli.tools", imported="solver.input.files")
    graph.remove_module("solver.runtime.environment")
    # A physics imports these inside the methods that only a run calls.
    graph.remove_import(importer="solver.physics.physics", imported="forms.laws.law")
    for late in (
        "solver.physics.materials",
        "solver.physics.overdriven",
        "meshes.distributed.facets",
    ):
        graph.remove_import(importer="solver.physics.magnetostatics", imported=late)
    for library in ("dolfinx", "petsc4py", "mpi4py"):
        assert not graph.find_shortest_chain("solver.cli.tools", library)
