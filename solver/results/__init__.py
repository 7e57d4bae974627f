"""A finished run as Python sees it."""
