"""The base of every table in a job file."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo

from hpcseis.errors import InputError


class Options(BaseModel):
    """Frozen, validated settings. The docstring under each field is its help text."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def refusal(error: ValidationError, fix: str = "", file: Path | None = None) -> InputError:
    """The first fault that pydantic found, as one of ours."""
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"]))
    return InputError(first["msg"].removeprefix("Value error, "), fix, file=file, place=place)


def _beside_job(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / os.path.expanduser(path)  # noqa: PTH111 - leaves an unknown ~name as it is


JobPath = Annotated[Path, AfterValidator(_beside_job)]
"""A file that the job reads, given relative to the job file. Its content is part of the fingerprint."""
