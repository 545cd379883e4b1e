"""Leaves on intervals, and layers of them, for kernels that are not Hermitian.

Such a kernel has no orthonormal modes to select. On each cell it is written in Legendre
polynomials, and the points are drawn from left to right, each from the chance of none before it.
"""
