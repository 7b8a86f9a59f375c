"""The sieve for few dimensions, which works box by box. Importing this module compiles it.

Up to scale, every vector lies on a face of the cube: one entry is 1, and none is larger in size.
Faces are cut into boxes until, on each box, every form that is not kept is shown to lie above a
kept one or a mix of two, less |w|^2.
"""

from typing import Any

import numpy as np

from pyomo_switch._engines.runtime.jit import inner, kernel

MAX_DEPTH = 50  # so that the centre of every box is exact
_TESTS_BETWEEN_POLLS = 200_000
_TESTS_OF_A_FORM = 5_000  # on average; forms that are still in doubt after these are kept


class Sieve:
    """A depth-first walk over the boxes, which can be stopped and taken up again."""

    def __init__(self, forms: np.ndarray) -> None:
        count, size = forms.shape[:2]
        self.kept = np.zeros(count, dtype=np.bool_)
        self.charges = np.zeros(count)  # lower each kept form by its charge times |w|^2
        # The stack of boxes: centre and half widths; depth, and the range of its undecided forms.
        boxes = np.zeros((MAX_DEPTH + size + 1, 2, size))
        boxes[:size, 0], boxes[:size, 1] = np.eye(size), 1 - np.eye(size)
        spans = np.zeros((len(boxes), 3), dtype=np.int64)
        spans[:size, 2] = count
        lists = np.empty(count * (MAX_DEPTH + 2), dtype=np.int32)
        lists[:count] = np.arange(count)
        scratch = np.empty((count, size + 1)), np.empty(2**size, dtype=np.int64), np.empty(size)
        self._state = (forms, self.kept, self.charges, boxes, spans, lists, *scratch)
        self._waiting, self._tests_left = size, _TESTS_OF_A_FORM * count

    def advance(self) -> bool:
        """Work for a moment, and say whether all is done."""
        deepest = MAX_DEPTH if self._tests_left > 0 else 0
        self._waiting = _walk(*self._state, self._waiting, deepest)
        self._tests_left -= _TESTS_BETWEEN_POLLS
        return self._waiting == 0


@inner
def _least(forms: Any, local: Any, half: Any, form: int, one: int, other: int, mix: float) -> float:
    """A lower bound on the box for form - (1 - mix) one - mix other."""
    size, rest = len(half), 1.0 - mix
    least = local[form, size] - rest * local[one, size] - mix * local[other, size]
    for i in range(size):
        if half[i] == 0.0:
            continue
        slope = abs(local[form, i] - rest * local[one, i] - mix * local[other, i])
        for j in range(i + 1):
            bend = forms[form, i, j] - rest * forms[one, i, j] - mix * forms[other, i, j]
            bend *= half[i] * half[j]
            if j < i:
                least -= 2.0 * abs(bend)
            elif slope < 2.0 * bend:  # the least along this axis lies inside the box
                least -= slope * (slope / (4.0 * bend))
            else:
                least += bend - slope
    return least


@inner
def _expand(forms: Any, local: Any, centre: Any, half: Any, form: int) -> float:
    """Note the form's change along each half width, and then its value at the centre."""
    size, value = len(half), 0.0
    for i in range(size):
        row = 0.0
        for j in range(size):
            row += forms[form, i, j] * centre[j]
        local[form, i] = 2.0 * row * half[i]
        value += row * centre[i]
    local[form, size] = value
    return value


@inner
def _rival(local: Any, kept: Any, listed: Any, rivals: Any, form: int, leader: int) -> int:
    """The kept form that is lowest at the corner where `form` gains most on the leader."""
    size, corner = local.shape[1] - 1, 0
    for i in range(size):
        if local[form, i] < local[leader, i]:
            corner += 1 << i
    if rivals[corner] < 0:
        lowest, rivals[corner] = np.inf, leader
        for other in listed:
            if kept[other]:
                value = local[other, size]
                for i in range(size):
                    value += local[other, i] if (corner >> i) & 1 else -local[other, i]
                if value < lowest:
                    lowest, rivals[corner] = value, other
    return rivals[corner]


@inner
def _mix(local: Any, form: int, one: int, other: int) -> float:
    """The share of `other` with which the slopes of a mix are nearest to those of `form`."""
    along, length = 0.0, 0.0
    for i in range(local.shape[1] - 1):
        apart = local[other, i] - local[one, i]
        along += apart * (local[form, i] - local[one, i])
        length += apart * apart
    return along / length if 0.0 < along < length else 1.0


@kernel()
def _walk(
    forms: Any, kept: Any, charges: Any, boxes: Any, spans: Any, lists: Any, local: Any,
    rivals: Any, doubt: Any, waiting: int, deepest: int,
) -> int:  # fmt: skip
    """Takes boxes off the stack until it is time to poll. Returns how many still wait."""
    size, tests = forms.shape[1], _TESTS_BETWEEN_POLLS
    while waiting > 0 and tests > 0:
        waiting -= 1
        centre, half = boxes[waiting, 0], boxes[waiting, 1]
        depth, end = spans[waiting, 0], spans[waiting, 2]
        listed = lists[spans[waiting, 1] : end]
        tests -= len(listed)
        room = 0.0  # the least |w|^2 on the box
        for i in range(size):
            nearest = max(abs(centre[i]) - half[i], 0.0)
            room += nearest * nearest
            doubt[i] = 0.0

        # The leader is the lowest at the centre. A form that is kept already is favoured.
        leader, lowest = np.int64(listed[0]), np.inf
        for form in listed:
            value = _expand(forms, local, centre, half, form) - (0.7 * room if kept[form] else 0.0)
            if value < lowest:
                leader, lowest = form, value
        kept[leader] = True

        for corner in range(len(rivals)):
            rivals[corner] = -1
        # Each form is covered on this box, at a charge, or is listed for its two halves.
        filled, undecided = end, False
        for entry in listed:
            form = np.int64(entry)
            least = _least(forms, local, half, form, leader, leader, 0.0)
            if kept[form] or depth >= deepest:
                kept[form] = True
                if form != leader and least >= 0.0:
                    continue
            else:
                other, mix = leader, 0.0
                if least < -room:
                    other = _rival(local, kept, listed, rivals, form, leader)
                    if other != leader:
                        mix = _mix(local, form, leader, other)
                        least = _least(forms, local, half, form, leader, other, mix)
                if least >= -room:
                    charges[other] = max(charges[other], -least / room)
                    if mix < 1.0:
                        charges[leader] = max(charges[leader], -least / room)
                    continue
                undecided = True
                for i in range(size):
                    bend = abs(forms[form, i, i] - forms[leader, i, i]) * half[i] * half[i]
                    moves = abs(local[form, i] - local[leader, i]) + bend
                    doubt[i] += moves / (abs(local[form, size] - lowest) + room - least)
            lists[filled] = form
            filled += 1

        # Halve the box across the axis that causes most doubt.
        if undecided:
            axis, most = 0, -1.0
            for i in range(size):
                if half[i] > 0.0 and not doubt[i] + 1e-9 * half[i] <= most:
                    axis, most = i, doubt[i] + 1e-9 * half[i]
            half[axis] /= 2.0
            for i in range(size):
                boxes[waiting + 1, 0, i], boxes[waiting + 1, 1, i] = centre[i], half[i]
            boxes[waiting + 1, 0, axis] += half[axis]
            centre[axis] -= half[axis]
            for _ in range(2):
                spans[waiting, 0], spans[waiting, 1], spans[waiting, 2] = depth + 1, end, filled
                waiting += 1
    return waiting


Sieve(np.ones((1, 1, 1))).advance()  # compiles, on the thread that imports
