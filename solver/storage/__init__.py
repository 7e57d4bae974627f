"""Stored formats, checkpoints, and the migrations from earlier releases."""
