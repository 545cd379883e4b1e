"""Trees over items and the sites of a lattice, whose leaves need no quadrature."""
