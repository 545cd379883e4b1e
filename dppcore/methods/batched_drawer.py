"""The drawer that is registered as `rejection`."""

import numpy as np

from dppcore.core.rejection import RejectionDrawer
from dppcore.core.spectrum import Spectrum
from dppcore.methods.batched import draw_together, draws_per_batch
from dppcore.methods.batched_proposals import source_for
from dppcore.support.arrays import Array, Points


class BatchedRejection(RejectionDrawer):
    """Rejection sampling, which makes small draws many at a time."""

    def batch_size(self, count: float, modes: int) -> int:
        return draws_per_batch(count, modes)

    def draw_batch(self, spectrum: Spectrum, selected: Array, rng: np.random.Generator) -> Points:
        return draw_together(source_for(spectrum, selected), selected.sum(axis=1), rng)
