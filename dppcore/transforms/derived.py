"""A process that is made from others, so that the method `parent` can draw it."""

import dataclasses
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from dppcore.errors import NotApplicableError
from dppcore.interfaces.method import Request
from dppcore.interfaces.process import PointProcess
from dppcore.support.arrays import Points
from dppcore.windows import Window


class Derived(PointProcess):
    """A process whose patterns are a simple function of its parents' patterns."""

    @abstractmethod
    def parent_requests(self, request: Request) -> Sequence[Request]:
        """What to ask of each parent. Raises `NotApplicableError` if no request would do."""

    @abstractmethod
    def from_parents(
        self, patterns: Sequence[Points], window: Window, rng: np.random.Generator
    ) -> Points:
        """One pattern for `window`, from one pattern of each parent. It is cropped afterwards."""


def unconditioned(request: Request, parent: PointProcess) -> Request:
    """The same request of `parent`, for transforms that change the number of points."""
    if request.size is not None:
        raise NotApplicableError("the transform changes the count, so it cannot be given a size")
    return dataclasses.replace(request, process=parent)
