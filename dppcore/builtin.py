"""The core's own drawers and methods, registered through the same hooks as anyone's."""

from collections.abc import Mapping

from dppcore.host.hookspecs import hookimpl
from dppcore.interfaces.drawer import PointDrawer
from dppcore.interfaces.method import Method
from dppcore.methods.chain import ChainMethod
from dppcore.methods.front import FrontMethod
from dppcore.methods.matrix import MatrixMethod
from dppcore.methods.palm import PalmMethod
from dppcore.methods.parent import ParentMethod
from dppcore.methods.pieces import PiecesMethod
from dppcore.methods.retry import RetryMethod
from dppcore.methods.tiled import TiledMethod
from dppcore.methods.tree import TreeMethod
from dppcore.sampling.inversion import InversionDrawer
from dppcore.sampling.rejection.drawer import RejectionDrawer


@hookimpl
def dpp_drawers() -> Mapping[str, PointDrawer]:
    return {"rejection": RejectionDrawer(), "inversion": InversionDrawer()}


@hookimpl
def dpp_methods() -> Mapping[str, Method]:
    return {
        "chain": ChainMethod(),
        "front": FrontMethod(),
        "matrix": MatrixMethod(),
        "palm": PalmMethod(),
        "parent": ParentMethod(),
        "pieces": PiecesMethod(),
        "retry": RetryMethod(),
        "tiled": TiledMethod(),
        "tree": TreeMethod(),
    }
