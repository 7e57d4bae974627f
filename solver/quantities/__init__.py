"""Numbers that are derived from a solution."""
