"""The tiled method: short-range planar kernels in nearly linear time.

The plane is cut into tiles (`grid`), each with a small basis (`basis`). In those bases the kernel
is a sparse block matrix (`blocks`), which is factored in nested-dissection order (`ordering`),
sampling each tile when it becomes the pivot (`elimination`). That alone would take n^1.5 time;
the long separators, which would cost the most, are compressed.

A tree would keep a dense matrix of the rank between a part and the rest, about 6 √n for Ginibre,
which is gigabytes for a million points. Here each separator's rank is raised until the errors of
all levels, measured on random vectors, add up to less than the tolerance.
"""

from dppcore_tree.tiled.method import TiledMethod

__all__ = ["TiledMethod"]
