"""Central differences of a function of two variables."""

import numpy as np

from engine.core import Floats

STENCIL = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)], dtype=float)


def stencil_derivatives(rises: Floats, widths: Floats) -> tuple[Floats, Floats]:
    """The gradient and the Hessian at a centre, from how far the function rises at `centre + widths * STENCIL`."""
    right, left, up, down, both, neither = rises
    mixed = (both + neither - right - left - up - down) / 2
    hessian = np.array([[right + left, mixed], [mixed, up + down]]) / widths / widths[:, None]
    return np.array([right - left, up - down]) / (2 * widths), hessian
