"""Formulas as scalar trees, and arithmetic that encloses all their values on a set."""
