"""The error indicators, and marking by them."""
