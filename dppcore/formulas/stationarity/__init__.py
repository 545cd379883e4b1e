"""Finding out whether a kernel's formula is stationary in a window.

The kernel is read around one point (`column`, and `model` with its phases). That gives
`hypotheses` about its values anywhere, which `check` compares with the formula between neighbours
at all `places`, at all `offsets`, and between distant `pairs` of places.
"""
