import sys
from pathlib import Path

# The working folder may hold a `forms` or `meshes` of the user's, so load those beside ours.
sys.path.insert(0, str(Path(__file__).parents[1]))
try:
    import forms  # noqa: F401
    import meshes  # noqa: F401
finally:
    del sys.path[0]

from solver.cli.main import main

sys.exit(main(sys.argv[1:]))
