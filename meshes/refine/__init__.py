"""Bisection, and tracing the new mesh back to the old."""
