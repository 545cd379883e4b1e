"""The tiled method: short-range planar kernels in O(n^1.5) time.

The plane is cut into tiles (`grid`), each with a small basis (`basis`). In those bases the kernel
is a sparse block matrix (`blocks`), which is factored in nested-dissection order (`ordering`),
sampling each tile as its turn comes (`elimination`).
"""

from dppcore.methods.tiled.method import TiledMethod

__all__ = ["TiledMethod"]
