"""Finding out whether a kernel's formula is stationary in a window.

The kernel is evaluated around one point (`column`), and a `model` with phases is fitted there. Each
of the `hypotheses` predicts from those its values anywhere. `check` compares a prediction with the
formula between close points all over the window (`places`) and between distant ones (`pairs`), and
looks for distant peaks (`offsets`). `homogeneous` is the interface for `theory`.

Lengths are often in resolutions: the distance over which the correlation falls to exp(-1/2).
"""
