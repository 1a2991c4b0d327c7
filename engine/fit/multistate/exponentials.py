"""exp(A) and its Fréchet derivative, for many small matrices whose entries off the diagonal are not negative.

Arrays run over [row, column, matrix], in which order numpy multiplies small matrices fastest. Each matrix is shifted
until no entry is negative, so that its Taylor series has no cancellation and a small chance keeps its digits. It is
halved until the series is short, and the sum is squared as often.

Al-Mohy and Higham, SIAM Journal on Matrix Analysis and Applications 30 (2009).
"""

import numpy as np
from scipy import special

from engine.core import Floats

# Paterson and Stockmeyer's scheme for degree 15, by [power of A⁴, power of A]. It leaves 5e-14 at a norm of 1.
_COEFFICIENTS = 1 / special.factorial(np.arange(16)).reshape(4, 4)
_BLAS_SIZE = 10  # from this size on, one call to BLAS for each matrix is faster
_MAX_PATH = 3  # moves that one factor may have to hold; longer paths would lose digits to the end of the series


def exponentials(matrices: Floats) -> Floats:
    """exp(A) of each matrix. No row of A may have a sum above 0."""
    result: Floats = _expand(matrices[None])[0]
    return result


def derivatives(matrices: Floats, directions: Floats) -> Floats:
    """The derivative of exp(A + hE) by h at 0, for each matrix A and its direction E."""
    result: Floats = _expand(np.stack([matrices, directions]))[1]
    return result


def _expand(pair: Floats) -> Floats:
    """The first axis holds the matrices and, if it has a second place, their derivatives."""
    size = pair.shape[1]
    diagonal = np.arange(size)
    shift = -pair[0, diagonal, diagonal].min(axis=0)
    halvings = np.ceil(np.log2(np.maximum(shift, max(1.0, (size - 1) / _MAX_PATH))))
    scale = np.exp2(-halvings)
    powers = np.zeros((4, *pair.shape))
    powers[0, 0, diagonal, diagonal] = 1
    np.multiply(pair, scale, out=powers[1])
    powers[1, 0, diagonal, diagonal] += shift * scale
    powers[2] = _product(powers[1], powers[1])
    powers[3] = _product(powers[2], powers[1])
    fourth = _product(powers[2], powers[2])
    *terms, total = (_COEFFICIENTS @ powers.reshape(4, -1)).reshape(powers.shape)
    for term in reversed(terms):
        total = _product(total, fourth)
        total += term
    total *= np.exp(-shift * scale)
    for done in range(int(halvings.max())):
        if (left := np.flatnonzero(halvings > done)).size == halvings.size:
            total = _product(total, total)
        else:
            part = total.take(left, axis=-1)
            total[..., left] = _product(part, part)
    result: Floats = total
    return result


def _product(left: Floats, right: Floats) -> Floats:
    product = _multiply(left[0], right)
    if len(left) > 1:
        product[1] += _multiply(left[1], right[0])
    return product


def _multiply(left: Floats, right: Floats) -> Floats:
    if len(left) < _BLAS_SIZE:
        product: Floats = np.einsum("ijn,...jkn->...ikn", left, right)
        return product
    left, right = (np.ascontiguousarray(np.moveaxis(each, -1, -3)) for each in (left, right))
    return np.moveaxis(left @ right, -3, -1)
