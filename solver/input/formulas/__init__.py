"""The formula language: parsing, and evaluation to numbers, UFL and selections."""
