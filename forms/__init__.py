"""The mathematics in UFL: flux laws, residual, inner products, indicators, error bound."""
