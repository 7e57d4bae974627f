"""Ways to give a law other than as a formula. Each module has a `KEY` for a physics to list."""
