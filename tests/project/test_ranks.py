"""The same results on any number of ranks."""

import re

import pytest
from launching import BARE, ROOT, cli, column, refusal, summary
from problems import toml

MARK = r"mark\.any_ranks"


@pytest.mark.alone
@pytest.mark.timeout(920)
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_rank_independent_tests_pass_under_mpirun(ranks):
    # mpi4py ends all ranks when one leaves with a failure.
    program = ("-m", "mpi4py", "-m", "pytest", "-x", "-q", "-p", "no:cacheprovider")
    # Collecting the other files would take each rank seconds.
    files = [p for p in sorted(ROOT.glob("tests/*/*.py")) if re.search(MARK, p.read_text())]
    assert len(files) >= 9
    words = "-m", "any_ranks", *files
    done = cli(
        *words, ranks=ranks, program=program, cwd=ROOT, timeout=900, env={"SHARE_CASES": "1"}
    )
    assert done.stdout.count(" passed") == ranks


@pytest.mark.parametrize(
    ("problem", "several"), [("z-shape-arctan", 2), ("z-shape-singular", 4), ("c-core", 3)]
)
def test_meshes_are_the_same_on_1_to_4_ranks(here, problem, several):
    for ranks in (1, several):
        words = "--linear-solver", "direct", "--max-cells", 1500, "--output", ranks
        cli("run", problem, *words, *BARE, ranks=ranks)
        assert column(str(ranks), "cells") == column("1", "cells")
        assert column(str(ranks), "steps") == column("1", "steps")
        assert column(str(ranks), "estimator") == pytest.approx(column("1", "estimator"), rel=1e-9)
        assert len(summary(str(ranks))["cells_per_rank"]) == ranks


@pytest.mark.parametrize("ranks", [1, 2])
def test_bad_input_gets_one_message(here, ranks):
    cases = {
        "Did you mean 'source'": toml(region="mu = 1\nsorce = 1"),
        "Did you mean 'outer'": toml(rest="[boundary.outr]\ndirichlet = 0"),
        "source of region 'domain' is not finite": toml(region='mu = 1\nsource = "log(x)"'),
    }
    for message, text in cases.items():
        (here / "p.toml").write_text(text)
        assert message in refusal("run", "p.toml", ranks=ranks)
    assert "Did you mean '--theta'" in refusal("run", "--thta", "1", ranks=ranks)
    assert not list(here.glob("results/*"))
