"""The spectrum of a kernel that has only a formula, and its cost."""
