"""The method `neighbors`, which draws cell after cell, each given the earlier cells near it.

`rules.py` fits Gauss rules to each cell, `drawing.py` draws, `pilot.py` measures how near is near
enough, and `method.py` puts those together. `completion.py` adds a surveyed window's points.

A cell has two rules. Its own eigenvalues need the finer, since even weak modes must be orthonormal.
Neither is compressed, as an eigenbasis would cost what it saves. Modes are extended from the nodes
by the conditional kernel, because an expansion in other modes, cut at ε, would be wrong by √ε.

The error bound adds that of each cell's rule, against a finer one, to that of the neighbourhood,
against a wider one on trial patterns. It is a mean: on a line, one pattern's error can be several
times as large. An eigenvalue just above 1 would show only in a large region, so the largest is
extrapolated from a cell and a block of cells, and must stay below 1.
"""
