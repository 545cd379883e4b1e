"""The core's own drawers and methods, registered through the same hooks as anyone's."""

from collections.abc import Mapping

from dppcore.core.defaults import Defaults
from dppcore.core.drawer import PointDrawer
from dppcore.core.hookspecs import hookimpl
from dppcore.core.method import Method
from dppcore.formulas.defaults import NumericalDefaults
from dppcore.methods.batched_drawer import BatchedRejection
from dppcore.methods.matrix import MatrixMethod
from dppcore.methods.palm import PalmMethod
from dppcore.methods.parent import ParentMethod
from dppcore.methods.pieces import PiecesMethod
from dppcore.methods.retry import RetryMethod


class _Defaults(NumericalDefaults):
    def retrying(self, method: Method) -> Method:
        return RetryMethod(method)


@hookimpl
def _dpp_defaults() -> Mapping[str, Defaults]:
    return {"numerical": _Defaults()}


@hookimpl
def dpp_drawers() -> Mapping[str, PointDrawer]:
    return {"rejection": BatchedRejection()}


@hookimpl
def dpp_methods() -> Mapping[str, Method]:
    return {
        "matrix": MatrixMethod(),
        "palm": PalmMethod(),
        "parent": ParentMethod(),
        "pieces": PiecesMethod(),
        "retry": RetryMethod(),
    }
