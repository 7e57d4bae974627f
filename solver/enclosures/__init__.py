"""What is proved about the laws and data, by enclosing their formulas on pieces of cells."""
