"""Choosing rows of a data set: diverse ones, representative ones, and re-ranked ones."""
