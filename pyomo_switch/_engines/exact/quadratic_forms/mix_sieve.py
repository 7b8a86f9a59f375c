"""The sieve for many dimensions, which works by mixes. Importing this module compiles it.

A mix is a convex combination of kept forms, and a form is dropped if form + I - mix is positive
definite. The mix is sought by Newton steps on the log determinant of form + shift I - mix, while
the shift falls towards 1. `_charge` tests the result, so a poor search cannot make the bound wrong.
"""

from typing import Any

import numpy as np

from pyomo_switch._engines.runtime.jit import kernel

_PARTS = 24  # of a mix
_ROUNDS = 30  # Newton steps for one form, after which it is kept
_WORK_BETWEEN_POLLS = 20_000_000


class Sieve:
    """Takes the forms from the lowest up. It can be stopped and taken up again."""

    def __init__(self, forms: np.ndarray) -> None:
        count, size = forms.shape[:2]
        self.kept = np.zeros(count, dtype=np.bool_)
        self.charges = np.zeros(count)  # lower each kept form by its charge times |w|^2
        order = np.einsum("nii->n", forms).argsort()
        # The kept forms again, entry by entry, so that all can be weighed in one sweep.
        table = np.empty((size * size, count)), np.empty(count, dtype=np.int64), np.empty(count)
        mix = np.empty(_PARTS, dtype=np.int64), np.empty((3, _PARTS))
        squares = np.zeros((4 + _PARTS, size, size)), np.empty((_PARTS, _PARTS))
        self._counts = np.zeros(2, dtype=np.int64)  # of the forms seen, and of those kept
        self._state = (forms, order, self.kept, self.charges, self._counts, *table, *mix, *squares)

    def advance(self) -> bool:
        """Work for a moment, and say whether all is done."""
        _sift(*self._state)
        return bool(self._counts[0] == len(self.kept))


@kernel()
def _definite(matrix: Any, shift: float, root: Any) -> bool:
    """Whether matrix + shift I has a Cholesky factor, which is left in `root`."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            entry = matrix[i, j] + (shift if i == j else 0.0)
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            if i == j and not entry > 0.0:
                return False
            root[i, j] = np.sqrt(entry) if i == j else entry / root[j, j]
    return True


@kernel()
def _invert(root: Any) -> float:
    """In place. Gives the trace of the inverse of root @ root'."""
    trace = 0.0
    for j in range(len(root)):
        for i in range(j, len(root)):
            entry = 1.0 if i == j else 0.0
            for k in range(j, i):
                entry -= root[i, k] * root[k, j]
            root[i, j] = entry / root[i, i]
            trace += root[i, j] * root[i, j]
    return trace


@kernel()
def _excess(forms: Any, form: int, parts: Any, shares: Any, result: Any) -> None:
    """The form less the mix, whose shares are first made to add up to one."""
    total = 0.0
    for a in range(len(parts)):
        total += shares[a]
    for i in range(len(result)):
        for j in range(i + 1):
            mixed = 0.0
            for a in range(len(parts)):
                mixed += shares[a] * forms[parts[a], i, j]
            result[i, j] = forms[form, i, j] - mixed / total


@kernel()
def _charge(excess: Any, root: Any) -> float:
    """A shift of at most 1 that makes the excess definite; inf if there is none."""
    charge, shift = np.inf, 1.0
    while shift > 1e-7 and _definite(excess, shift, root):
        charge, shift = shift, shift * (0.5 if shift > 0.2 else 1e-3)
    return charge


@kernel()
def _argmin(values: Any) -> int:
    """np.argmin would need Numba's runtime, which is off."""
    where, least = 0, np.inf
    for a in range(len(values)):
        if values[a] < least:
            where, least = a, values[a]
    return where


@kernel()
def _nearest(own: Any, table: Any, weighed: Any) -> int:
    """The kept form that is most like `own`. A lower diagonal counts as a small change."""
    size = len(own)
    for a in range(len(weighed)):
        weighed[a] = 0.0
    for i in range(size):
        for j in range(i + 1):
            entries, entry, below = table[i * size + j], own[i, j], 0.1 if i == j else 1.0
            for a in range(len(weighed)):
                apart = entries[a] - entry
                weighed[a] += apart * apart * (1.0 if apart > 0.0 else below * below)
    return _argmin(weighed)


@kernel()
def _lowest(own: Any, inverse: Any, table: Any, weighed: Any) -> tuple[int, float]:
    """The kept form that is lowest where the excess is least, and how far it is above `own`."""
    size, level = len(own), 0.0
    for a in range(len(weighed)):
        weighed[a] = 0.0
    for i in range(size):
        for j in range(i + 1):
            weight, entries = 0.0, table[i * size + j]
            for k in range(i, size):
                weight += inverse[k, i] * inverse[k, j] * (1.0 if i == j else 2.0)
            level += weight * own[i, j]
            for a in range(len(weighed)):
                weighed[a] += weight * entries[a]
    lowest = _argmin(weighed)
    return lowest, weighed[lowest] - level


@kernel()
def _newton(forms: Any, form: int, parts: Any, shares: Any, squares: Any, bends: Any) -> None:
    """Puts in shares[1] the best shares for the second-order model about shares[0]."""
    excess, inverse, half, moves = squares[0], squares[1], squares[3], squares[4:]
    size, count, wanted, slopes = len(excess), len(parts), shares[1], shares[2]
    for a in range(count):
        # What going all the way to this part does to the excess, relative to the excess itself.
        wanted[a], slopes[a] = shares[0, a], 0.0
        for i in range(size):
            for j in range(size):
                entry = 0.0
                for k in range(i + 1):
                    old = excess[k, j] if j <= k else excess[j, k]
                    entry += inverse[i, k] * (forms[form, k, j] - forms[parts[a], k, j] - old)
                half[i, j] = entry
            for j in range(i + 1):
                entry = 0.0
                for k in range(j + 1):
                    entry += half[i, k] * inverse[j, k]
                moves[a, i, j] = entry if i == j else entry * np.sqrt(2.0)
            slopes[a] += moves[a, i, i]
        for b in range(a + 1):
            entry = 0.0
            for i in range(size):
                for j in range(i + 1):
                    entry += moves[a, i, j] * moves[b, i, j]
            bends[a, b] = bends[b, a] = entry
    for _ in range(4 * count):  # move share between two parts at a time
        to, source, most, amount = 0, -1, 1e-3, 0.0
        for a in range(count):
            if slopes[a] > slopes[to]:
                to = a
        for a in range(count):
            bend, slope = bends[a, a] + bends[to, to] - 2 * bends[a, to], slopes[to] - slopes[a]
            move = slope / bend if slope < bend * wanted[a] else wanted[a]
            if move > 0.0 and move * (slope - bend * move / 2) > most:
                source, most, amount = a, move * (slope - bend * move / 2), move
        if source < 0:
            return
        wanted[to] += amount
        wanted[source] -= amount
        for a in range(count):
            slopes[a] -= amount * (bends[a, to] - bends[a, source])


@kernel()
def _seek(
    forms: Any, form: int, table: Any, names: Any, weighed: Any, parts: Any, shares: Any,
    squares: Any, bends: Any,
) -> tuple[int, float]:  # fmt: skip
    """Seeks a mix that covers the form. Returns its number of parts, or 0, and its charge."""
    excess, inverse, spare = squares[0], squares[1], squares[2]
    count: Any = np.int64(1)
    shift = 1.0
    parts[0], shares[0, 0] = names[_nearest(forms[form], table, weighed)], 1.0
    _excess(forms, form, parts[:count], shares[0], excess)
    while shift < 1e300 and not _definite(excess, shift / 2, spare):
        shift *= 4.0
    for _ in range(_ROUNDS):
        charge = _charge(excess, spare)
        if charge <= 1.0:
            return count, charge
        if not _definite(excess, shift, inverse):
            break
        trace = _invert(inverse)
        lowest, above = _lowest(forms[form], inverse, table, weighed)
        if above > 0.7 * trace:  # every mix would need most of the loss, or more
            break
        # Let that form join the mix, and take a Newton step that keeps the excess definite.
        fresh = count < _PARTS
        for a in range(count):
            fresh = fresh and parts[a] != names[lowest]
        if fresh:
            parts[count], shares[0, count] = names[lowest], 0.0
            count += 1
        _newton(forms, form, parts[:count], shares, squares, bends)
        for halving in range(10):
            _excess(forms, form, parts[:count], shares[1], excess)
            if halving == 9 or _definite(excess, shift - 0.3 / trace, spare):
                break
            for a in range(count):
                shares[1, a] = (shares[0, a] + shares[1, a]) / 2
        # Drop the parts that have no share left.
        used = 0
        for a in range(count):
            if shares[1, a] > 0.0:
                parts[used], shares[0, used] = parts[a], shares[1, a]
                used += 1
        count = used
        if count == 0 or not _definite(excess, shift, spare):
            break
        shift -= 0.7 / _invert(spare)
    return 0, np.inf


@kernel()
def _sift(
    forms: Any, order: Any, kept: Any, charges: Any, counts: Any, table: Any, names: Any,
    weighed: Any, parts: Any, shares: Any, squares: Any, bends: Any,
) -> None:  # fmt: skip
    """A form that a mix covers is charged to its parts. Any other is kept."""
    size, work = forms.shape[1], 0
    while counts[0] < len(order) and work < _WORK_BETWEEN_POLLS:
        form, held, count, charge = order[counts[0]], counts[1], 0, np.inf
        counts[0] += 1
        work += (held + 500) * size * size
        if held:
            sweep = weighed[:held]
            count, charge = _seek(forms, form, table, names, sweep, parts, shares, squares, bends)
        for a in range(count):
            if charge > charges[parts[a]]:
                charges[parts[a]] = charge
        if count == 0:
            kept[form], names[held] = True, form
            counts[1] += 1
            for i in range(size):
                for j in range(size):
                    table[i * size + j, held] = forms[form, i, j]


Sieve(np.ones((1, 1, 1))).advance()  # compiles, on the thread that imports
