"""Turning expressions into kernels. No other part of `forms` or `solver` calls DOLFINx's
compiled layer.
"""
