"""The console script. Its own name is unlikely to clash, unlike `solver`, `forms` and `meshes`."""

import sys
from pathlib import Path


def main() -> None:
    # The working folder may be on the path, as in the FEniCSx image, and hold modules of the
    # user's by those names. So load the packages from beside this file.
    sys.path.insert(0, str(Path(__file__).parent))
    try:
        import forms  # noqa: F401
        import meshes  # noqa: F401
        import solver  # noqa: F401
    finally:
        del sys.path[0]
    from solver.cli.main import main as run

    sys.exit(run(sys.argv[1:]))


if __name__ == "__main__":
    main()
