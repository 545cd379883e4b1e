"""The cost of drawing one pattern at a time, where other methods draw in batches."""

from dppcore import Cost

# With these, a formula on a line keeps its batches up to about 200 points, where they stop paying.
_DRAWS, _LONGEST = 100, 2.0


def cost_of_single_draws(draw: Cost, repeated: bool) -> Cost:
    """What a method loses by making its draws one by one, if many small ones are wanted."""
    return Cost(min(_DRAWS * draw.seconds, _LONGEST) if repeated else 0.0)
