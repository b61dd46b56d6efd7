"""Adding up the sums of all ranks."""

from operator import or_

import numpy as np

from hpcseis.execution.sums import Sums
from hpcseis.parallel.mpi.world import World

_SMALL = 1 << 16  # bytes of an array that may travel as part of one message


def over_ranks(sums: Sums, world: World, round_bytes: int) -> Sums:
    """Everyone's sums together. Collective; this rank's own are used up."""
    mine = {
        name: (v.shape, v.dtype) for name, v in sums.items() if v.nbytes > _SMALL and v.dtype.kind in "fc"
    }
    large = world.reduce(mine, or_)
    total = world.reduce(Sums({name: v for name, v in sums.items() if name not in large}), Sums.plus)
    for name, (shape, dtype) in sorted(large.items()):
        total[name] = np.ascontiguousarray(sums.pop(name)) if name in sums else np.zeros(shape, dtype)
        world.add_up(total[name], round_bytes)
    return total
