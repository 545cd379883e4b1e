"""The sequential algorithm of Hough, Krishnapur, Peres and Virág, written plainly."""

import numpy as np


def sequential_rejection(modes, proposals, ceilings, uniforms):
    """The indices of the proposals that are accepted, one at a time."""
    basis, accepted = [], []
    for index, (point, ceiling, uniform) in enumerate(
        zip(proposals, ceilings, uniforms, strict=True)
    ):
        vector = modes(point[None])[0]
        height = np.vdot(vector, vector).real if ceiling is None else ceiling
        for _ in range(2):
            if basis:
                vector = vector - (np.conj(basis) @ vector) @ basis
        residual = np.vdot(vector, vector).real
        if residual > uniform * height:
            basis.append(vector / np.sqrt(residual))
            accepted.append(index)
            if len(basis) == len(vector):
                break
    return accepted
