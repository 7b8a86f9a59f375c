"""QR factors of thousands of small matrices at once, which LAPACK would take one by one.

Arrays are [column, row, matrix], so that each NumPy call works along the long axis.
"""

import numpy as np

from pyomo_switch._problem.arrays import Array


def triangles(columns: Array) -> Array:
    """Upper triangles T with |T y| <= |A y|, equal as a rule, by modified Gram-Schmidt.

    `columns` is overwritten. An overflow gives nan, with which nothing is pruned.
    """
    width, height, count = columns.shape
    result = np.zeros((width, min(width, height), count))
    for j in range(min(width, height)):
        length = np.sqrt(np.einsum("rm,rm->m", columns[j], columns[j]))
        length[length > 1e150] = np.nan
        unit = columns[j] * np.where(length < 1e-145, 0.0, 1 / length)
        result[j, j] = length
        for k in range(j + 1, width):
            columns[k] -= unit * np.einsum("rm,rm->m", columns[k], unit, out=result[k, j])
    return result


def gains(triangle: Array) -> Array:
    """[matrix]: (a, b) with |T @ [y, 1]| >= a |y| - b, from the size of the inverse."""
    width, count = len(triangle) - 1, triangle.shape[2]
    result = np.zeros((count, 2))
    if triangle.shape[1] >= width:
        inverse = np.zeros((width, width, count))
        for k in range(width):
            inverse[k, :k] = -np.einsum("jrm,jm->rm", inverse[:k, :k], triangle[k, :k])
            inverse[k, k] = 1.0
            inverse[k, : k + 1] /= triangle[k, k]
        result[:, 0] = 1 / np.sqrt(np.einsum("crm,crm->m", inverse, inverse) + 1e-290)
        result[:, 1] = np.sqrt(np.einsum("rm,rm->m", triangle[width], triangle[width]))
    return result
