"""Flux laws: in UFL for the kernels, and as trees and arrays for their energies."""
