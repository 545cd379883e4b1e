"""Building a tree from leaves of any kind, by compressing parts and joining them in pairs.

A part is a cell or the union of two parts. Its skeleton is the points that an interpolative
decomposition selects. If the kernel is not Hermitian, one skeleton serves rows and columns.
"""
