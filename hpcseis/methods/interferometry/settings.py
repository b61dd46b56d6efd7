"""What a user may choose. Whatever is left out comes from the data, in `design`."""

from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from hpcseis.methods.moveout import STRETCH_LIMIT
from hpcseis.options import Options

# What `flow = "published"` changes. Keys given beside it win.
PUBLISHED: dict[str, Any] = {
    "pilot": "raypath",
    "domain": "radial",
    "filter": "inverse",
    "rays": "linear",
    "passes": ("source",),
    "iterations": 1,
    "power": 5,
    "window": 0.1,
    "smoothing": 0.0,
    "max_static": 0.0,
}


class Settings(Options):
    """The parameters of raypath interferometry."""

    flow: Literal["default", "published"] = "default"
    """"published" sets the defaults of the other keys to the flow of Henley (2015)."""
    passes: tuple[Literal["source", "receiver"], ...] = Field(("source", "receiver"), min_length=1)
    """The ends that each iteration corrects, in order; every second iteration runs them backwards."""
    iterations: int = Field(2, ge=1, le=20)
    """How many times the pilot is made and the passes are run."""
    gate: tuple[float, float] | None = None
    """First and last zero-offset time that is correlated, in s. By default the whole record."""
    stretch_limit: float = Field(STRETCH_LIMIT, gt=1)
    """Largest ratio of recorded to zero-offset time that is correlated."""
    max_static: float | None = Field(None, ge=0)
    """Largest whole-trace static of one station, in s; by default 1.5 dominant periods. 0 looks for none."""
    azimuth_bin: float = Field(30.0, ge=1, le=180)
    """Width of an azimuth bin in degrees, rounded so that a whole number fill 180. A 2D line has one bin."""
    rays: Literal["linear", "snell"] = "snell"
    """The paths of the radial-trace transform: straight, or bent by the RMS velocity."""
    raypaths: int = Field(41, ge=3, le=401)
    """How many signed raypath parameters get a surface function; an even number is raised by one."""
    smoothing: float = Field(0.12, ge=0, le=10)
    """Standard deviation of the smoothing of correlations, as a share of the largest raypath parameter."""
    pilot: Literal["structure", "raypath"] = "structure"
    """"structure" is a midpoint stack smoothed along dip; "raypath" averages common-raypath ensembles."""
    pilot_radius: float | None = Field(None, gt=0)
    """Map distance over which the pilot is smoothed. By default it follows wavelength or station spacing."""
    pilot_method: Literal["mix", "svd", "both"] = "mix"
    """How the "raypath" pilot is smoothed over location and then over azimuth."""
    min_fold: int = Field(3, ge=2)
    """Fewest traces from which a station, a radial gather or a place in the pilot is used."""
    power: int | None = Field(None, ge=1, le=15)
    """Odd power to which correlations are raised. By default 5, and 1 for the inverse filter."""
    window: float | None = Field(None, gt=0)
    """Half-width of the Hann window on the correlations, in s. By default 1.25 periods of the stack."""
    filter: Literal["phase", "inverse"] = "phase"
    """"phase" keeps amplitude spectra; "inverse" is broadband, and also removes second arrivals."""
    prewhitening: float = Field(0.01, gt=0, le=1)
    """Stabiliser of the inverse filter, as a share of the greatest power of a surface function."""
    domain: Literal["traces", "radial", "tau-p"] = "traces"
    """What is correlated and filtered: the original traces, radial traces or plane waves."""
    held_out: float = Field(0.04, ge=0, le=0.5)
    """Share of traces that are corrected but left out of the estimate, to judge each stage by."""

    @model_validator(mode="before")
    @classmethod
    def _published_defaults(cls, given: Any) -> Any:
        return PUBLISHED | given if isinstance(given, dict) and given.get("flow") == "published" else given

    @field_validator("power")
    @classmethod
    def _odd(cls, power: int | None) -> int | None:
        if power is not None and power % 2 == 0:
            raise ValueError(f"an even power turns troughs into peaks; use an odd one, such as {power + 1}")
        return power

    @field_validator("gate")
    @classmethod
    def _ascending(cls, gate: tuple[float, float] | None) -> tuple[float, float] | None:
        if gate is not None and gate[0] >= gate[1]:
            raise ValueError("the gate must end after it starts; give [first, last] in seconds")
        return gate
