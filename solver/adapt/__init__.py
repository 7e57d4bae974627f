"""The adaptive loop, its stop rules and its records."""
