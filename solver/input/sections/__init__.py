"""A problem file's tables, each turned into its part of the model."""
