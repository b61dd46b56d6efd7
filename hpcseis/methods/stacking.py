"""Adding traces into their bins."""

import numpy as np

from hpcseis.methods.jit import kernel


@kernel
def add_to_bins(own: np.ndarray, samples: np.ndarray, bins: np.ndarray, image: np.ndarray) -> None:
    """Add each trace whose `own` bin is among the rising `bins` to that row of `image` [bin, sample]."""
    for trace in range(len(own)):
        if bins[0] <= own[trace] <= bins[-1]:
            for row in range(len(bins)):
                if bins[row] == own[trace]:
                    for sample in range(image.shape[1]):
                        image[row, sample] += samples[trace, sample]
