"""Equilibrated fluxes, dual solutions and cutoffs. The certificate trusts none of them."""
