"""Determinants in arbitrary precision."""

from typing import Any


def trailing_log_determinants(matrix: list[list[Any]], context: Any) -> list[Any] | None:
    """log det matrix[k:, k:] for k = 0 to n, by one Cholesky factorisation from the end.

    Returns `None` if a pivot is too small for the context's precision to be trusted.
    """
    count = len(matrix)
    factor: list[list[Any]] = []
    logs = [context.zero]
    for i in range(count):
        entries = matrix[count - 1 - i][::-1]
        row: list[Any] = []
        for j, earlier in enumerate(factor):
            row.append((entries[j] - context.fdot(row, earlier[:j])) / earlier[j])
        pivot = entries[i] - context.fdot(row, row)
        # The least eigenvalue can lie well below the least pivot, so keep half the digits spare.
        if not pivot > context.mpf(10) ** (10 - context.dps / 2):
            return None
        factor.append([*row, context.sqrt(pivot)])
        logs.append(logs[-1] + context.log(pivot))
    return logs[::-1]
