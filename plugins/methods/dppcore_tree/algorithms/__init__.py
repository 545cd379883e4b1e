"""What is computed from a finished tree: patterns, densities and determinants."""
