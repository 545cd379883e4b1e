"""Cells of a continuous window, and what the bases on them have in common."""
