"""Every error that dppcore raises on purpose."""

import math


class DPPError(Exception):
    """The base of every error that dppcore raises on purpose."""


class InputError(DPPError, ValueError):
    """An argument or a file breaks a rule. It is also a `ValueError`."""


class KernelError(InputError):
    """A formula or a matrix does not define a determinantal point process.

    A common cause is an eigenvalue above 1, from an intensity that is too high for the kernel's
    range. It is also raised when something that a kernel declares proves false.
    """


class NotApplicableError(InputError):
    """A method or a drawer cannot serve this request, though another one may.

    Raise it in a `Method` or a `PointDrawer` to decline. `method="auto"` then tries the next.
    """


class ToleranceError(InputError):
    """The accuracy asked for cannot be reached. A looser `tolerance` may do.

    Args:
        args: The message, which says what failed and gives a way out.
        excess: The least estimated error that the failed step reached, over the error that it was
            allowed. If that is finite, a last sentence states it. A step may be allowed only a
            share of the caller's tolerance, so this promises no tolerance that would work.

    Examples:
        >>> dpp.ToleranceError("the series is too slow; use fewer points", excess=25).excess
        25
    """

    def __init__(self, *args: object, excess: float = math.inf) -> None:
        super().__init__(*args)
        self.excess = excess

    def __str__(self) -> str:
        if not 1 < self.excess < math.inf:
            return super().__str__()
        return (
            f"{super().__str__()}. This step's estimated error was {self.excess:.3g} times what it "
            "was allowed, so a looser tolerance may help"
        )


class TooLargeError(InputError):
    """The job would not fit in memory, and was refused before it allocated.

    The limit is 80% of the memory of the machine or the container. Set the environment variable
    `DPPCORE_MEMORY_GB` to a number of gigabytes for another.
    """


class PluginError(DPPError):
    """A plugin failed to load, or broke the rules of a hook."""


class SamplingError(DPPError):
    """A draw failed one of its own checks or lost a worker, and was abandoned."""
