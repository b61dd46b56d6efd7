"""Adding traces into their bins."""

import numpy as np

from hpcseis.methods.kernels.jit import kernel


@kernel
def add_to_bins(own: np.ndarray, samples: np.ndarray, bins: np.ndarray, image: np.ndarray) -> None:
    """Add each trace whose `own` bin is among the rising `bins` to that row of `image` [bin, sample]."""
    for trace in range(len(own)):
        low, high = 0, len(bins) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if bins[middle] < own[trace] else (low, middle)
        if bins[low] == own[trace]:
            total, row = image[low], samples[trace]
            for sample in range(len(total)):
                total[sample] += row[sample]
