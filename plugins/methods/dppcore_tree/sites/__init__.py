"""Leaves for items and the sites of a lattice, which need no quadrature."""
