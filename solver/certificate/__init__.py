"""The proof. It takes witnesses that anyone may have made, and alone can guarantee an interval.

Read it beside docs/guarantees.md, in this order:

    witness      What is handed in
    certify      What is checked, and when an interval is guaranteed
    energy       The bound on the energy, term by term
    quantity     The interval of a quantity, term by term
    smooth       Its integrand where a law is nearly its tangent
    rough        And where it is not
    allowances   All that is assumed and not proved

The other modules compute one term each. `kappa` only tunes, and needs no audit. The integrals of
formulas and laws are enclosed by `solver.enclosures`. No solver and no clock is imported here.
"""
