"""dppcore's own defaults, methods and commands, registered through the hooks like anyone's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from dppcore.core.defaults import Defaults
from dppcore.core.drawer import PointDrawer
from dppcore.core.hookspecs import hookimpl
from dppcore.core.method import Method
from dppcore.core.rejection import RejectionDrawer
from dppcore.finite_rank.biorthogonal import BiorthogonalMethod
from dppcore.formulas.defaults import NumericalDefaults
from dppcore.methods.matrix import MatrixMethod
from dppcore.methods.palm import PalmMethod
from dppcore.methods.parent import ParentMethod
from dppcore.methods.pieces import PiecesMethod
from dppcore.methods.retry import RetryMethod

if TYPE_CHECKING:
    import click


class _Defaults(NumericalDefaults):
    def retrying(self, method: Method) -> Method:
        return RetryMethod(method)


@hookimpl
def _dpp_defaults() -> Mapping[str, Defaults]:
    return {"numerical": _Defaults()}


@hookimpl
def dpp_drawers() -> Mapping[str, PointDrawer]:
    return {"rejection": RejectionDrawer()}


@hookimpl
def dpp_methods() -> Mapping[str, Method]:
    return {
        "biorthogonal": BiorthogonalMethod(),
        "matrix": MatrixMethod(),
        "palm": PalmMethod(),
        "parent": ParentMethod(),
        "pieces": PiecesMethod(),
        "retry": RetryMethod(),
    }


@hookimpl
def dpp_commands() -> Mapping[str, "click.Command"]:
    from dppcore.cli.check import check
    from dppcore.cli.fit import fit
    from dppcore.cli.kernel_commands import listing
    from dppcore.cli.sample import sample

    return {"check": check, "fit": fit, "list": listing, "sample": sample}
