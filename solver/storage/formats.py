"""Everything that is stored, by name. docs/results.md and README.md here give the meanings.

Released formats must open for good, so nothing here follows from a class that happens to hold the
data. An entry may be added if `migrations` gives a default. Any other change needs a new version,
a reader for the old one, and fixtures of its own.
"""

import re

SUMMARY_VERSION = STUDY_VERSION = PROBLEM_VERSION = 1
CHECKPOINT_VERSION = 2  # format 1 lacks all that is marked here as optional

# Files.
LEVELS, STEPS, SUMMARY = "levels.csv", "steps.csv", "summary.json"
PROBLEM, INTERVALS, REPORT = "problem.json", "intervals.csv", "report.html"
XDMF, FIELDS = "solution.xdmf", "solution.h5"
SOLUTION, REGIONS, MESH = "solution.png", "regions.png", "mesh.png"
CONVERGENCE, CLOSING, MATERIALS = "convergence.png", "intervals.png", "materials.png"
PICTURES = (SOLUTION, REGIONS, MESH, CONVERGENCE, CLOSING, MATERIALS)
LINE = re.compile(r"line-[\w=.+-]*\.csv")  # each has a picture of the same name
CHECKPOINTS = ("checkpoint.h5", "checkpoint.previous.h5", "checkpoint.rejected.h5")
RUN_FILES = (*CHECKPOINTS, SUMMARY, XDMF, FIELDS, *PICTURES, PROBLEM, INTERVALS, REPORT)
STUDY = "study.json"

# The tables. A checkpoint holds their rows as lists in this order.
LEVEL_COLUMNS = (
    *("level", "cells", "dofs", "steps", "estimator", "increment", "residual"),
    *("energy", "error", "marked", "work", "seconds"),
)
STEP_COLUMNS = (
    *("step", "level", "iteration", "cells", "estimator", "increment", "residual"),
    *("damping", "linear_iterations", "work", "seconds"),
)
COLUMNS = {LEVELS: LEVEL_COLUMNS, STEPS: STEP_COLUMNS}
INTERVAL_COLUMNS = ("level", "dofs", "quantity", "value", "low", "high", "unit", "guaranteed")

# summary.json: what it repeats of the last level, and what it holds under "bound".
SUMMARY_OF_LEVEL = ("cells", "dofs", "estimator", "residual", "energy", "error")
BOUND = ("energy", "relative", "interval", "guaranteed", "reason", "defect")

# study.json: its entries beside the version, and those of each of its "cases".
STUDY_ENTRIES = ("cases", "paper", "finished", "failed")
CASE = ("problem", "settings", "parameters", "varied")
OPTIONAL_STUDY_ENTRIES = ("source", "probes", "accept")  # since 1.2
# In each finished run's folder: the folder's name, a space, and the digest of the run's input.
# That is "SOURCE:OPTIONS", both SHA-256. Up to 1.1 it was a single one.
RECEIPT = ".finished"

# solution.h5 has a group "level_N" for each level. These of its arrays are not fields.
MESH_ARRAYS = ("points", "topology", "cells", "dirichlet", "edges", "boundaries")  # two optional
POINT_FIELDS = ("u", "flux_function")  # the second is optional; all other fields are on cells

# A checkpoint is an HDF5 file, after a header of text that starts like this.
CHECKPOINT_HEADER = b"picard-afem checkpoint\nformat "
# Its group "level" has these, "u" and "indicators", with a row for each node or cell.
# A goal run adds the optional "linearised", and a "cutoff_N" for each of the state's "bodies". Like
# "u", these have a row of dofs for each cell. They spare work, and no result rests on them.
LEVEL_MESH = ("points", "cells", "cell_labels", "facet_labels")
# Its group "initial" has "points" and "cells", and for each group of the mesh an array "KIND/N".
GROUP_KINDS = ("regions", "boundaries")
# Optional, with curved cells: these arrays in "initial/curves", and in a group "shapes". There,
# "places" gives each cell of the last mesh its row of the other two, or -1.
CURVES = ("cells", "bulges")
SHAPES = ("places", "corners", "bulges")
# Its array "state" is JSON, with the entries "source", "settings", "levels", "steps", "timings",
# "floor" (the estimator's round-off), "intervals" (optional; their rows), "quantities" (optional;
# the best that is proved of each so far, as an entry of the summary), and these three:
UPDATE = ("residual", "damping", "linear_iterations", "size")  # "update", by name
INDICATORS = ("total", "flux", "noise")  # "indicators", as a list
# "memory": by stored name, the part of a run's state and the attribute that hold it.
MEMORY = {
    "overshoots": ("pace", "overshoots"),
    "floor": ("pace", "floor"),  # optional
    "sharpness": ("forecast", "sharpness"),
    "missed": ("forecast", "guiding"),
    "last": ("forecast", "last"),  # optional
}
# "source" has these, a list of [name, tag] for each of GROUP_KINDS, and "tables": by
# region, a list of b, h, the reading and the warnings.
SOURCE = ("name", "text", "parameters", "probes")  # the last is optional
SOURCE_MESH = ("warnings", "precision", "unit", "deviation", "closed_gap")  # 4 are optional
# Its optional "accept" lists the slips that were accepted beside the text's own. Without it, all
# are, since they were only warnings. Its optional "slips" has the name of each stored warning that
# is a slip, by its text.
