"""A survey that fits in memory, for notebooks and scripts."""

from os import PathLike
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpcseis.errors import warn
from hpcseis.formats.input.dataset import read_survey
from hpcseis.formats.input.options import InputOptions
from hpcseis.methods.quality import screen
from hpcseis.options import refusal
from hpcseis.survey.traces import Traces


def read_traces(*files: str | PathLike[str], **options: Any) -> Traces:
    """All traces of some files, in their order, read as a job reads them.

    What a job would log about the files is a Python warning here.

    Args:
        *files: Paths or patterns, such as "shots/*.sgy".
        **options: The keys of a job's [input] table, which `hpcseis steps input` lists.
    """
    try:
        chosen = InputOptions.model_validate({"files": files, **options})
    except ValidationError as error:
        raise refusal(error, "see `hpcseis steps input`") from None
    dataset, geometry = read_survey(chosen)
    warn(dataset.notes)
    traces = dataset.read(0, dataset.traces)
    order = np.lexsort([traces.headers[name] for name in ("channel", "receiver", "gather")])
    for rows in np.split(order, np.cumsum(geometry.gather_sizes)[:-1]):
        traces.headers["state"][rows] = screen(traces[rows])
    return traces
