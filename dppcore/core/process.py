"""What sampling needs from any point process, determinantal or not."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from dppcore.core.parameters import parameters_of
from dppcore.errors import InputError
from dppcore.windows import Window
from dppcore.windows.layers import given_layer, one_layer, part_of


class PointProcess(ABC):
    """Something that `sample` accepts: a `Kernel`, a superposition, or a β-ensemble.

    Extend it directly for a process that is not determinantal. A subclass is a frozen dataclass
    whose fields are its parameters. It defines `domain`, the `Window` on which it lives, and
    `expected_count`. It also needs a `Method` that can draw it, unless it extends `Derived`. The
    hook `dpp_processes` makes it known to `make_process` and to the command line.
    """

    if TYPE_CHECKING:
        # Not a real property: subclasses define a class attribute, a field or a property.
        @property
        def domain(self) -> Window: ...

    def __post_init__(self) -> None:
        """Check each `int` and `float` field. A subclass with more rules calls this first."""
        for name, parameter in parameters_of(type(self)).items():
            object.__setattr__(self, name, parameter.checked(getattr(self, name)))

    @abstractmethod
    def expected_count(self, window: Window) -> float:
        """Roughly how many points `window` holds, or `math.inf` if infinitely many.

        It serves estimates of cost. For a Palm kernel, or one thinned by a function, it may be the
        count of the original kernel. `theory.count_mean` gives the exact value.
        """

    def check_window(self, window: Window) -> None:
        """Raise `InputError` unless the process is defined on `window`."""
        if self.domain.encloses(window):
            return
        wanted, given = one_layer(self.domain).dim, given_layer(window).dim
        if given != wanted:
            raise InputError(
                f"window must have dimension {wanted}, like the kernel's domain "
                f"{self.domain}, but {window} has dimension {given}"
            )
        message = f"window must be a part of the kernel's domain {self.domain}, got {window}"
        if type(self.domain).encloses is Window.encloses:
            message += "; leave the window out, or use a domain whose method `encloses` accepts it"
        raise InputError(message)

    def resolve_window(self, window: Window | None) -> Window:
        """`window`, checked, or the whole domain if it is `None` and holds finitely many points."""
        name = type(self).__name__
        if not isinstance(getattr(self, "domain", None), Window):
            raise InputError(f"{name} must define a domain, such as `domain = dpp.Euclidean(2)`")
        if window is None:
            window = self.domain
        if not isinstance(window, Window):
            raise InputError(
                f"window must be a Window such as Ball or Box, got {window!r}; "
                "as_window converts other shapes"
            )
        is_whole, window = window == self.domain, self._window_for(window)
        self.check_window(window)
        may_be_endless = is_whole or math.isinf(window.volume)
        if may_be_endless and math.isinf(self.expected_count(window)):
            rule = "is required" if is_whole else "must be bounded"
            tail = ", or an intensity that fades too slowly" if window.is_discrete else ""
            raise InputError(
                f"window {rule}: {name} has infinitely many points on {window}{tail}; "
                "give a ball, a finite box or a polygon inside it"
            )
        return window

    def _window_for(self, window: Window) -> Window:
        """The user's window as a part of the domain: on a lattice, say, the sites within it."""
        return part_of(self.domain, window)
