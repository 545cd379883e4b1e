"""Sampling through a random matrix, for the kernels that have one."""

from dppcore.core.kernel import MatrixModel
from dppcore.core.method import Method, Plan, Request
from dppcore.errors import NotApplicableError
from dppcore.support.cost import Cost


class MatrixMethod(Method):
    """The eigenvalues of a random matrix, for kernels that have a matrix model.

    It draws the matrix that `Kernel.matrix_model` describes, and keeps the eigenvalues that lie in
    the window. It takes a `size` only if the model always has that many points there. Each kernel
    brings its own model: see, for example, Dumitriu and Edelman, "Matrix models for beta
    ensembles", and Killip and Nenciu, "Matrix models for circular ensembles".
    """

    def estimate(self, request: Request) -> Cost:
        return _model(request).cost

    def prepare(self, request: Request) -> Plan:
        model = _model(request)
        return Plan(model.draw, model.error_bound)


def _model(request: Request) -> MatrixModel:
    model = request.kernel.matrix_model(request.window, request.tolerance)
    if request.size not in (None, model.size):
        raise NotApplicableError("a random matrix cannot be conditioned on size")
    return model
