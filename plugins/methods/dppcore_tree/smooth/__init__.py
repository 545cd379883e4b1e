"""Leaves for a smooth Hermitian kernel, whose bases are combinations of its own columns."""
