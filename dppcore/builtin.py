"""The core's own drawers and methods, registered through the same hooks as anyone's."""

from collections.abc import Mapping

from dppcore.host.hookspecs import hookimpl
from dppcore.interfaces.drawer import PointDrawer
from dppcore.interfaces.method import Method
from dppcore.sampling.front import FrontMethod
from dppcore.sampling.inversion import InversionDrawer
from dppcore.sampling.matrix import MatrixMethod
from dppcore.sampling.pieces import PiecesMethod
from dppcore.sampling.rejection.drawer import RejectionDrawer
from dppcore.sampling.retry import RetryMethod
from dppcore.sampling.tiled import TiledMethod
from dppcore.transforms.derived import ParentMethod
from dppcore.transforms.palm_method import PalmMethod


@hookimpl
def dpp_drawers() -> Mapping[str, PointDrawer]:
    return {"rejection": RejectionDrawer(), "inversion": InversionDrawer()}


@hookimpl
def dpp_methods() -> Mapping[str, Method]:
    return {
        "front": FrontMethod(),
        "matrix": MatrixMethod(),
        "palm": PalmMethod(),
        "parent": ParentMethod(),
        "pieces": PiecesMethod(),
        "retry": RetryMethod(),
        "tiled": TiledMethod(),
    }
