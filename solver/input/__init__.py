"""From files to a model: problem files, formulas and B-H tables."""
