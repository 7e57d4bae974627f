"""The adaptive algorithm. It knows nothing of files or the command line."""
