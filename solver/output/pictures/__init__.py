"""Pictures, drawn from a run's files or from arrays. Matplotlib makes these slow to import."""
