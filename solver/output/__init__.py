"""From a run to files: tables, fields, checkpoints and pictures."""
