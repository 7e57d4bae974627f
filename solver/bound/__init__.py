"""The guaranteed interval for the energy."""
