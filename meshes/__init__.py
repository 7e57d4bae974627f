"""Domains: built-in geometry, readers, tags, refinement and transfer."""
