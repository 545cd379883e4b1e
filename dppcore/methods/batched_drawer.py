"""The drawer that is registered as `rejection`."""

import numpy as np

from dppcore.core.rejection import RejectionDrawer
from dppcore.core.spectrum import Spectrum
from dppcore.methods.batched import draw_stack, stack_size
from dppcore.methods.batched_proposals import source_for
from dppcore.support.arrays import Array, Points


class BatchedRejection(RejectionDrawer):
    """Rejection sampling, which makes small draws many at a time."""

    _checking = "if cheap"

    def batch_size(self, count: float, modes: int) -> int:
        return stack_size(count, modes)

    def draw_batch(self, spectrum: Spectrum, selected: Array, rng: np.random.Generator) -> Points:
        return draw_stack(source_for(spectrum, selected), selected.sum(axis=1), rng)
