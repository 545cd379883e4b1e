"""The Schur-Horn projection with a given diagonal, as a chain of plane rotations.

The projection is V V^T. A carried row holds the part of the current column that no unit has used.
Each unit takes its probability from the carry by one rotation; if the carry is too short, a new
column is rotated in. So V is never stored, an entry of the projection is a product along the chain,
and a draw only has to track whether the carry holds a point.
"""

import itertools
import math

import numpy as np

from dppcore.toolkit import Array, Indices, Matrix

_ONE = 1 << 100  # probabilities are whole multiples of its inverse, so that sums are exact


class RotationChain:
    """The chain over units with probabilities strictly between 0 and 1, stratum after stratum.

    Attributes:
        opens: Whether a unit brings in a new column.
        take: The share of the carry that goes into a unit's row.
        keep: The share that stays.
        overlap: The product of a unit's row with the carry that it leaves.
    """

    def __init__(self, strata: list[Array]) -> None:
        amounts = [amount for probabilities in strata for amount in _fixed_point(probabilities)]
        carries = [-used % _ONE for used in itertools.accumulate(amounts, initial=0)]
        steps = list(zip(amounts, carries, strict=False))
        self.probabilities = np.array([amount / _ONE for amount in amounts])
        self.opens = np.array([amount > carry for amount, carry in steps], dtype=bool)
        self.take = np.array([(_ONE - p) / (_ONE - c) if p > c else p / c for p, c in steps])
        self.keep = np.array([(p - c) / (_ONE - c) if p > c else (c - p) / c for p, c in steps])
        lever = np.array([(c - _ONE if p > c else c) / _ONE for p, c in steps])
        self.overlap = np.sqrt(self.take * self.keep) * lever
        # Products of sqrt(keep) are differences of these sums, within a stretch that has no zero.
        self._stretch = np.cumsum(np.append(0, self.keep == 0))
        logs = np.log(np.where(self.keep > 0, self.keep, 1)).astype(np.longdouble) / 2
        self._log_kept = np.cumsum(np.append(0, logs))

    def __len__(self) -> int:
        return len(self.take)

    def entries(self, first: Array, second: Array) -> Array:
        """Entries of the projection at these places in the chain, which broadcast."""
        early, late = np.minimum(first, second), np.maximum(first, second)
        after = np.minimum(early + 1, late)
        between = np.exp((self._log_kept[late] - self._log_kept[after]).astype(float))
        linked = self._stretch[late] == self._stretch[after]
        values = np.where(linked, self.overlap[early] * between * np.sqrt(self.take[late]), 0.0)
        return np.where(early == late, self.probabilities[early], values)

    def draw(self, rng: np.random.Generator) -> Indices:
        """The positions in the chain of the units of one sample, as `SweepMethod` describes."""
        passes = rng.random(len(self)) < self.take
        # A unit that opens no column takes a carried point if it passes its trial. One that opens
        # a column is sampled, unless nothing is carried and it passes: it then carries a new point.
        chosen, carried = [], False
        events = np.flatnonzero(passes | self.opens)
        for place, opens, takes in zip(
            events.tolist(), self.opens[events].tolist(), passes[events].tolist(), strict=True
        ):
            if opens and not carried and takes:
                carried = True
            elif opens or carried:
                chosen.append(place)
                carried = carried and opens
        return np.array(chosen, dtype=np.int64)

    def columns(self) -> Matrix:
        """V itself."""
        basis = np.zeros((len(self), int(self.opens.sum())))
        carry = np.zeros(basis.shape[1])
        column = 0
        for place, (take, keep) in enumerate(
            zip(np.sqrt(self.take), np.sqrt(self.keep), strict=True)
        ):
            basis[place] = take * carry
            carry *= keep
            if self.opens[place]:
                basis[place, column], carry[column] = keep, -take
                column += 1
        return basis

    def variance(self, weights: Array, first: int = 0) -> float:
        """The variance of the sum of the sampled places' weights, which begin at `first`."""
        span = slice(first, first + len(weights))
        total = float(self.probabilities[span] * (1 - self.probabilities[span]) @ weights**2)
        reaching = 0.0  # Σ weight × (row · carry)² over the units so far
        for weight, take, keep, overlap in zip(
            weights.tolist(),
            *(x[span].tolist() for x in (self.take, self.keep, self.overlap)),
            strict=True,
        ):
            total -= 2 * weight * take * reaching
            reaching = reaching * keep + weight * overlap**2
        return max(total, 0.0)


Sweep = RotationChain  # the name in pickles of earlier releases


def _fixed_point(probabilities: Array) -> list[int]:
    """Whole numbers in proportion whose sum is exactly a whole number of points."""
    amounts = [max(int(p * _ONE), 1) for p in probabilities.tolist()]
    missing = round(math.fsum(probabilities)) * _ONE - sum(amounts)
    # Rounding is spread by each unit's room, so that none reaches 0 or 1.
    room = [min(amount, _ONE - amount) for amount in amounts]
    total = sum(room)
    shares = [0, *(missing * running // total for running in itertools.accumulate(room))]
    return [
        amount + b - a for amount, (a, b) in zip(amounts, itertools.pairwise(shares), strict=True)
    ]
