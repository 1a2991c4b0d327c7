"""Finds a reading that no rates and no chances of misreading could produce."""

from functools import cache

import numpy as np

from engine.fit.multistate.panel import Panel, Structure


def first_impossible(panel: Panel, structure: Structure) -> tuple[int, list[int]] | None:
    """The index of the first such reading, and the states that its unit could be in at the one before; or None."""
    moves = np.zeros((structure.states, structure.states), dtype=bool)
    moves[tuple(structure.moves.T)] = True
    shows = np.eye(structure.states, dtype=bool)
    shows[tuple(structure.misreadings.T)] = True
    reaches = np.linalg.matrix_power(np.eye(structure.states, dtype=bool) | (moves & ~structure.exact), len(moves))

    @cache
    def after(before: tuple[int, ...], has_gap: bool, seen: int, is_entry: bool) -> tuple[int, ...]:
        reached = (reaches if has_gap else np.eye(len(moves), dtype=bool))[list(before)].any(axis=0)
        if is_entry:
            return (seen,) if (reached & moves[:, seen]).any() else ()
        return tuple(np.flatnonzero(reached & shows[:, seen]).tolist())

    possible: tuple[int, ...] = ()
    columns = panel.is_first, panel.gap > 0, panel.seen, panel.entries(structure.exact)
    for index, (is_first, has_gap, seen, is_entry) in enumerate(zip(*(each.tolist() for each in columns), strict=True)):
        before, possible = possible, (seen,) if is_first else after(possible, has_gap, seen, is_entry)
        if not possible:
            return index, list(before)
    return None
