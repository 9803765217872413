"""Dense transitions of the satellites' blocks, held back from the covariance.

F P Fᵀ costs as much as an update. So P may stay that of the blocks as they were some minutes ago, while the
product Φ of the transitions since then is kept aside. A row h becomes h Φ, noise enters through Φ⁻¹, and a
correction leaves through Φ. `ahead` is the dense rows of Φ − I, like those of a `Transition`.
"""

import numpy as np

from estimator.filtering.simd import BLOCK, ROWS, add_block, add_dots
from navcore.constants import Floats, Ints
from navcore.numerics.jit import kernel


@kernel
def defer(ahead: Floats, dense: Floats, noise_roots: Floats) -> Floats:
    """Take one more transition into `ahead`. Returns the roots of its noise, as P has to take them."""
    roots, before, back = noise_roots.copy(), np.empty((ROWS, BLOCK)), np.empty((ROWS, BLOCK))
    for satellite in range(len(ahead)):
        own, first = ahead[satellite], satellite * ROWS * BLOCK
        for i in range(ROWS):
            for j in range(BLOCK):
                before[i, j] = own[i, j]
        for i in range(ROWS):
            add_block(ahead, first + i * BLOCK, dense, first + i * BLOCK, 1.0)
            for k in range(ROWS):
                add_block(ahead, first + i * BLOCK, before, k * BLOCK, dense[satellite, i, k])

        # Gauss-Jordan in place gives Φ⁻¹. Over minutes of an orbit, every pivot is near 1.
        for i in range(ROWS):
            for j in range(BLOCK):
                back[i, j] = own[i, j] + (i == j)
        for k in range(ROWS):
            scale, back[k, k] = 1 / back[k, k], -1.0
            for j in range(BLOCK):
                back[k, j] *= -scale
            for i in range(ROWS):
                if i != k and back[i, k] != 0.0:
                    factor, back[i, k] = back[i, k], 0.0
                    add_block(back, i * BLOCK, back, k * BLOCK, factor)
        for i in range(ROWS):
            back[i, i] -= 1.0
        for k in range(satellite * roots.shape[1], (satellite + 1) * roots.shape[1]):
            add_dots(roots, k * BLOCK, back, 0, BLOCK, roots, k * BLOCK)
    return roots


@kernel
def earlier_partials(ahead: Floats, blocks: Ints, partials: Floats, count: int) -> Floats:
    """Each h Φ."""
    earlier = partials.copy()
    for k in range(count):
        for end in range(2):
            for i in range(ROWS if blocks[k, end] >= 0 else 0):
                row = (blocks[k, end] * ROWS + i) * BLOCK
                add_block(earlier, (2 * k + end) * BLOCK, ahead, row, partials[k, end, i])
    return earlier


@kernel
def carry(ahead: Floats, change: Floats) -> None:
    """Multiply a change of the state by Φ."""
    for satellite in range(len(ahead)):
        add_dots(change, satellite * BLOCK, ahead, satellite * ROWS * BLOCK, BLOCK, change, satellite * BLOCK)
