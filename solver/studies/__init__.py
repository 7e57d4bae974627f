"""Studies: many runs, and their comparison. The paper's experiments are one of them."""
