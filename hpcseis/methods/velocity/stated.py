"""What a job states about moveout beyond the RMS velocity: eta, azimuthal anisotropy and converted waves.

Picking finds the RMS velocity alone. It scans with the rest as stated, and hands the rest on.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcseis.survey.velocity import Field, VelocityModel


@dataclass(frozen=True)
class SlowVelocity:
    """The velocity across the fast axis, in its stated ratio to a fast velocity that has been picked anew."""

    picked: Field
    stated_fast: Field
    stated_slow: Field

    @property
    def lateral(self) -> bool:
        return self.picked.lateral or self.stated_fast.lateral or self.stated_slow.lateral

    def at(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        ratio = self.stated_slow.at(points, times) / self.stated_fast.at(points, times)
        return self.picked.at(points, times) * ratio


def beyond_hyperbola(model: VelocityModel | None) -> VelocityModel | None:
    """The model, if its moveout is more than the hyperbola of its RMS velocity."""
    return model if model and (model.eta or model.orthorhombic or model.vp_vs) else None


def with_picks(stated: VelocityModel | None, rms: Field) -> VelocityModel:
    """The stated model with `rms` in place of its own RMS velocity."""
    if stated is None:
        return VelocityModel(rms)
    if (azimuthal := stated.orthorhombic) is not None:
        azimuthal = replace(azimuthal, slow=SlowVelocity(rms, stated.rms, azimuthal.slow))
    return replace(stated, rms=rms, orthorhombic=azimuthal)


def carried_fields(model: VelocityModel) -> dict[str, Field]:
    """The fields of a model other than its RMS velocity, by their keys in [velocity]."""
    fields = {} if model.eta is None else {"eta": model.eta}
    if (azimuthal := model.orthorhombic) is not None:
        fields |= {"slow": azimuthal.slow, "eta_slow": azimuthal.eta_slow, "eta_cross": azimuthal.eta_cross}
    return fields


def carried_numbers(model: VelocityModel) -> dict[str, float]:
    """The keys of [velocity] that are single numbers, which a table of picks cannot hold."""
    numbers = {} if model.vp_vs is None else {"vp_vs": model.vp_vs}
    return numbers | ({"fast_azimuth": model.orthorhombic.fast_azimuth} if model.orthorhombic else {})
