"""What refinement adds to the starting model, and the model that results.

An update has up to five *terms*, each given at the same knots in time. With a the azimuth from the fast axis:

    ln V(a) = ln Vstart + velocity(t) + lateral(place, t) + azimuth(t) cos 2a      (exact along both axes)
    eta(a)  = eta_start + eta(t) + eta_slow(t) cos 2a

A term that is absent leaves that part of the start as it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hpcseis.methods.velocity.stated import carried_fields
from hpcseis.survey.lateral import LateralField, Places, brackets
from hpcseis.survey.velocity import Field, Orthorhombic, Profile, VelocityModel

TERMS = ("velocity", "lateral", "eta", "azimuth", "eta_slow")
"""In the order in which they are fitted."""
_ETA_RANGE = (-0.2, 0.6)
_SLOWEST_LAYER = 0.4  # an update leaves every interval velocity above this share of the RMS velocity
_MOST_PLACES, _MOST_TIMES = 2000, 100  # of a starting model, that the table keeps


@dataclass(frozen=True)
class Update:
    terms: Mapping[str, np.ndarray] = field(default_factory=dict)  # [place, knot], or one row for all places
    fast: float = 0.0  # the fast azimuth in radians from north; it counts only with the term "azimuth"

    def with_term(self, name: str, values: np.ndarray) -> "Update":
        return replace(self, terms={**self.terms, name: values})

    def without(self, *names: str) -> "Update":
        return replace(self, terms={name: each for name, each in self.terms.items() if name not in names})


@dataclass(frozen=True)
class VelocityTable:
    """A model as the columns [point, time] of a velocity file, under the names that they have there."""

    points: np.ndarray
    times: np.ndarray
    columns: Mapping[str, np.ndarray]
    fast_azimuth: float | None = None  # degrees
    vp_vs: float | None = None

    @classmethod
    def of(cls, model: VelocityModel, points: np.ndarray, times: np.ndarray) -> "VelocityTable":
        shape, extra = (len(points), len(times)), model.orthorhombic
        columns = {name: np.broadcast_to(f.at(points, times), shape) for name, f in _fields(model).items()}
        return cls(points, times, columns, extra.fast_azimuth if extra else None, model.vp_vs)

    @property
    def ellipse(self) -> np.ndarray:
        """Half of ln(fast / slow)."""
        fast = self.columns["velocity"]
        return np.log(fast / self.columns.get("slow", fast)) / 2

    def updated(
        self, update: Update, knots: np.ndarray, lateral: np.ndarray | None = None
    ) -> "VelocityTable":
        """`lateral` stands for that term where the table's points are not the places of the gathers."""
        lower, upper, share = brackets(knots, self.times)
        given = {**update.terms} | ({} if lateral is None else {"lateral": lateral})
        terms = {name: each[:, lower] * (1 - share) + each[:, upper] * share for name, each in given.items()}
        old, ellipse, fast_azimuth = self.columns, self.ellipse, self.fast_azimuth
        mean = old["velocity"] * np.exp(terms.get("velocity", 0) + terms.get("lateral", 0) - ellipse)
        if "azimuth" in terms:
            ellipse, fast_azimuth = (ellipse + terms["azimuth"]).clip(0), np.degrees(update.fast) % 180
        new, zero = {"velocity": mean * np.exp(ellipse)}, np.zeros(mean.shape)
        eta, split = old.get("eta", zero), terms.get("eta_slow", 0)
        if fast_azimuth is not None or "eta" in old or "eta" in terms:
            new["eta"] = _within(eta, terms.get("eta", 0) + split)
        if fast_azimuth is not None:
            new["slow"] = mean * np.exp(-ellipse)
            new["eta_slow"] = _within(old.get("eta_slow", eta), terms.get("eta", 0) - split)
            new["eta_cross"] = old.get("eta_cross", zero)
        return replace(self, columns=new, fast_azimuth=fast_azimuth)

    def physical(self) -> "VelocityTable":
        """With velocities raised where they fall too fast to have an interval velocity."""
        columns, times = dict(self.columns), self.times
        for name in {"velocity", "slow"} & set(columns):
            columns[name] = values = columns[name].copy()
            for k in range(1, len(times)):
                # Falling linearly at this rate, V has just the slowest interval velocity at the end.
                fall = (1 - _SLOWEST_LAYER**2) / 2 * (1 - times[k - 1] / times[k])
                values[:, k] = np.maximum(values[:, k], values[:, k - 1] / (1 + fall))
        return replace(self, columns=columns)

    def rounded(self) -> "VelocityTable":
        """As in the file, so that a job that reads the file makes the same image."""
        columns = {name: each.round(4 if "eta" in name else 2) + 0.0 for name, each in self.columns.items()}
        azimuth = None if self.fast_azimuth is None else round(float(self.fast_azimuth), 2)
        return replace(self, columns=columns, fast_azimuth=azimuth)

    def model(self, direction: np.ndarray | None) -> VelocityModel:
        """`direction` is that of a 2D line."""
        places = Places(self.points, direction) if len(self.points) > 1 else None
        fields: dict[str, Field] = {
            name: LateralField(places, self.times, values)
            if places and np.ptp(values, axis=0).any()
            else Profile(tuple(self.times.tolist()), tuple(values[0].tolist()))
            for name, values in self.columns.items()
        }
        extra = None
        if self.fast_azimuth is not None:
            extra = Orthorhombic(self.fast_azimuth, fields["slow"], fields["eta_slow"], fields["eta_cross"])
        return VelocityModel(fields["velocity"], fields.get("eta"), extra, self.vp_vs)


def tabulate(start: VelocityModel, update: Update, places: Places, knots: np.ndarray) -> VelocityTable:
    """The updated model, at the start's own picks and at those of the update."""
    fields = _fields(start).values()
    given = [each.places.points for each in fields if isinstance(each, LateralField)]
    points = np.unique(np.vstack([np.zeros((0, 2)), *given]).round(2), axis=0)
    points = points[:: 1 + len(points) // (_MOST_PLACES + 1)]
    if "lateral" in update.terms or (not given and any(each.lateral for each in fields)):
        points = _joined(places, points)
    points = points if len(points) else places.points[:1]
    times = np.unique(np.concatenate([getattr(each, "times", knots) for each in fields]))
    times = times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
    times = np.unique(np.r_[times, knots if update.terms else []].round(6))
    lateral = None
    if "lateral" in update.terms:
        rows, weights = places.weights(points)
        lateral = np.einsum("pk,pkt->pt", weights, update.terms["lateral"][rows])
    table = VelocityTable.of(start, points, times).updated(update, knots, lateral)
    return (table.physical() if update.terms else table).rounded()


def _joined(places: Places, points: np.ndarray) -> np.ndarray:
    """The points, and those of the places that do not nearly coincide with one."""
    apart = places.points[:, None] - points
    distance = np.hypot(*apart.T).T if places.direction is None else abs(apart @ places.direction)
    near = 1e-3 * np.ptp(places.points, axis=0).max()
    return np.vstack([points, places.points[(distance > near).all(axis=1)]])


def _within(eta: np.ndarray, change: np.ndarray | int) -> np.ndarray:
    return np.clip(eta + change, np.minimum(eta, _ETA_RANGE[0]), np.maximum(eta, _ETA_RANGE[1]))


def _fields(model: VelocityModel) -> dict[str, Field]:
    return {"velocity": model.rms} | carried_fields(model)
