"""What a migration is asked to do."""

import math
from dataclasses import dataclass

from hpcseis.errors import InputError


@dataclass(frozen=True)
class MigrationSettings:
    """Limits and conventions of a Kirchhoff sum. Each limit is the outer end of a smooth taper."""

    dimensions: int = 3  # 2 for a line
    max_dip: float = 60.0  # degrees; 90 is no limit
    aperture: float | None = None  # farthest image trace from a midpoint
    stretch_limit: float = 1.5  # largest ratio of a trace's moveout time to its zero-offset time
    datum: float | None = None  # elevation of time zero; without it elevations are ignored
    replacement_velocity: float | None = None  # of P waves, stations to datum; by default that at time zero
    highest_frequency: float | None = None  # Hz; nothing above it is guarded; by default the Nyquist
    spreading: bool = True  # whether the traces still carry their geometrical spreading
    anti_alias: float = 1.0  # multiplies the trace spacing that the anti-alias filters assume; 0 is off

    def __post_init__(self) -> None:
        def positive(value: float | None) -> bool:
            return value is None or value > 0

        for name, holds, wanted in (
            ("dimensions", self.dimensions in (2, 3), "2 or 3"),
            ("max_dip", 0 < self.max_dip <= 90, "more than 0 and at most 90 degrees"),
            ("aperture", positive(self.aperture), "a positive distance"),
            ("stretch_limit", self.stretch_limit > 1, "a ratio above 1, such as 1.5"),
            ("datum", math.isfinite(self.datum or 0), "an elevation"),
            ("replacement_velocity", positive(self.replacement_velocity), "a positive velocity"),
            ("highest_frequency", positive(self.highest_frequency), "a positive frequency"),
            ("anti_alias", 0 <= self.anti_alias < math.inf, "0 or more"),
        ):
            if not holds:
                raise InputError(f"{name} is {getattr(self, name)}", f"give {wanted}")

    @property
    def dip_taper(self) -> tuple[float, float]:
        """The dips in degrees at which the weight starts to fall, and at which it is zero."""
        return self.max_dip - min(self.max_dip / 4, 90 - self.max_dip), self.max_dip
