"""The forward-backward algorithm as a tree of matrix products, so that one long history costs what many short ones do.

It works in logarithms throughout. Rescaling would lose a state that a thousand readings speak against, though later
readings may show that the unit was in it.

Blelloch, Prefix Sums and Their Applications (1990).
"""

import numpy as np

from engine.core import Floats

LOG_ZERO = -1e200  # finite, so that it can be subtracted from itself
_NEGLIGIBLE = -700.0  # exp is several times slower where it underflows
_CHUNK_ENTRIES = 100_000  # of the terms in one call, so that they stay in the cache


def forward_backward(logs: Floats) -> tuple[float, Floats, Floats]:
    """For the logarithms of a chain of matrices by [row, column, link], of which the first has equal rows.

    Returns the logarithm of a row's sum in their product, and those of the vectors before and after each link, by
    [state, link]. Each vector has a constant of its own.
    """
    levels, total = [logs], 0.0
    while (links := levels[-1].shape[-1]) > 1:
        last = levels[-1]
        pairs = _log_product(last[..., : links - 1 : 2], last[..., 1::2])
        peaks = pairs.max(axis=(0, 1))
        total += float(peaks.sum())
        levels.append(np.concatenate([pairs - peaks, last[..., links - links % 2 :]], axis=-1))
    total += float(np.logaddexp.reduce(levels.pop()[0, :, 0]))
    before, after = np.zeros((2, len(logs), 1))
    for level in reversed(levels):
        links = level.shape[-1]
        forward = _log_product(before[None, :, : links // 2], level[..., : links - 1 : 2])[0]
        backward = _log_product(level[..., 1::2], after[:, None, : links // 2])[:, 0]
        before, after = before.repeat(2, axis=1)[:, :links], after.repeat(2, axis=1)[:, :links]
        before[:, 1::2] = forward - forward.max(axis=0)
        after[:, : links - 1 : 2] = backward - backward.max(axis=0)
    return total, before, after


def _log_product(left: Floats, right: Floats) -> Floats:
    rows, inner, count = left.shape
    product = np.empty((rows, right.shape[1], count))
    width = max(1, _CHUNK_ENTRIES // (rows * inner * right.shape[1]))
    for begin in range(0, count, width):
        part = slice(begin, begin + width)
        terms = np.ascontiguousarray(left[..., part])[:, :, None] + np.ascontiguousarray(right[..., part])
        peaks = terms.max(axis=1)
        terms -= peaks[:, None]
        np.exp(np.maximum(terms, _NEGLIGIBLE, out=terms), out=terms)
        product[..., part] = peaks + np.log(terms.sum(axis=1))
    return product
