"""The method `neighbors`, which draws cell after cell, each given the earlier cells near it.

`rules.py` fits Gauss rules to each cell, `drawing.py` draws, `pilot.py` measures how near is near
enough, and `method.py` puts those together. `completion.py` adds a surveyed window's points.
"""
