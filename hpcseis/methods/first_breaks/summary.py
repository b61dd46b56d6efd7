"""What is known of a survey's picks as a whole: how many, how well they fit, and which shots are suspect."""

from dataclasses import dataclass

import numpy as np

from hpcseis.execution.sums import Sums
from hpcseis.methods.first_breaks.model import ShotFit, TimeModel
from hpcseis.survey.geometry import Geometry
from hpcseis.survey.tally import mix
from hpcseis.survey.traces import ENDS

COLUMNS = np.dtype([("time", "<f8"), ("quality", "<f4"), ("expected", "<f8")])
"""Of the table `first_breaks`. `time` is NaN without a pick; `expected` is known on every live trace."""

_DRAWN = 6000  # picks that are kept for the report
_NAMED = 8  # shots in one warning
_SHOT = ("record", "live", "picks", "error", "east", "north", "moved", "scatter")


def add_gather(
    sums: Sums,
    number: int,
    gathers: int,
    geometry: Geometry,
    headers: np.ndarray,
    picks: np.ndarray,
    fit: ShotFit,
) -> None:
    """Count the `picks`, with the `COLUMNS`, of the live traces of gather `number`."""
    picked = np.isfinite(picks["time"])
    left = (picks["time"] - fit.times)[picked]
    shot = {
        "record": headers["record"][0],
        "live": len(headers),
        "picks": picked.sum(),
        "error": fit.error + headers["uphole"][0],
        "east": fit.move.real,
        "north": fit.move.imag,
        "moved": fit.moved,
        "scatter": np.median(abs(left)) if len(left) else 0.0,
    }
    sums.array("shots", (len(_SHOT), gathers))[:, number] = [shot[name] for name in _SHOT]
    for end, stations in zip(ENDS, (geometry.sources, geometry.receivers), strict=True):
        totals = sums.array(f"misfit {end}", (2, len(stations) + 1))
        np.add.at(totals[0], headers[end][picked], 1.0)
        np.add.at(totals[1], headers[end][picked], left**2)
    # A fixed number of slots, of which each is filled by at most one trace of the survey.
    every = int(geometry.gather_sizes.sum()) // _DRAWN + 1
    slots, index = np.divmod(headers["index"], every)
    drawn = picked & (index == mix([slots.copy()]) % every) & (slots < _DRAWN)
    kept = sums.array("drawn", (3, _DRAWN))
    kept[:, slots[drawn]] = abs(headers["offset"][drawn]), picks["time"][drawn], picks["quality"][drawn]


@dataclass(frozen=True, eq=False)
class Summary:
    model: TimeModel
    geometry: Geometry
    sums: Sums
    zero_phase: bool = False
    reversed: np.ndarray | None = None  # receiver stations

    @property
    def shots(self) -> dict[str, np.ndarray]:
        return dict(zip(_SHOT, self.sums.get("shots", np.zeros((len(_SHOT), 0))), strict=True))

    @property
    def picked(self) -> float:
        """The share of the live traces that have a pick."""
        return float(self.shots["picks"].sum() / max(self.shots["live"].sum(), 1))

    def misfits(self, end: str) -> np.ndarray:
        """The rms of the picks about the model at each station of one end; NaN without picks."""
        count, squares = self.sums.get(f"misfit {end}", np.zeros((2, 1)))[:, :-1]
        return np.where(count > 0, np.sqrt(squares / count.clip(1)), np.nan)

    @property
    def misfit(self) -> float:
        count, squares = self.sums.get("misfit source", np.zeros((2, 1))).sum(axis=1)
        return float(np.sqrt(squares / max(count, 1)))

    def suspects(self) -> tuple[dict[int, float], dict[int, complex]]:
        """By gather: the seconds by which a mistriggered shot is late, and the step to a misplaced one."""
        shots = self.shots
        judged = shots["picks"] >= np.maximum(6, 0.2 * shots["live"])
        if judged.sum() < 3:
            return {}, {}
        errors = shots["error"] - np.median(shots["error"][judged])
        moves = shots["east"] + 1j * shots["north"]
        # Both limits lie well beyond what the ground does to the other shots.
        least = max(7 * np.median(abs(errors[judged])), self.model.period / 5)
        late = abs(errors) > np.maximum(least, 4 * shots["scatter"])
        far = abs(moves) > max(4 * np.median(abs(moves[judged])), 0.7 * self.geometry.receiver_spacing)
        misplaced = judged & far & (shots["moved"] > 0)
        # Either fault explains a shot's picks as well as those of any other shot. Odd ground does not.
        judged &= shots["scatter"] < 3 * np.median(shots["scatter"][judged]) + self.model.period / 40
        return (
            {int(at): float(errors[at]) for at in np.flatnonzero(judged & late)},
            {int(at): complex(moves[at]) for at in np.flatnonzero(judged & misplaced)},
        )

    def warnings(self, automatic: bool = True) -> list[str]:
        shots, units, (late, moved) = self.shots, self.geometry.units, self.suspects()
        records, found = shots["record"].astype(int), []
        if automatic and self.picked < 0.5:
            found.append(
                f"only {self.picked:.0%} of the live traces have a first break: on the rest it is lost in "
                "noise or fades with offset. Filters and AGC belong after this step"
            )
        if late:
            named = [
                f"{records[at]} ({1e3 * abs(error):.1f} ms {'late' if error > 0 else 'early'})"
                for at, error in sorted(late.items(), key=lambda item: -abs(item[1]))
            ]
            found.append(
                f"the first breaks of {_listed(named)} are out of step with the neighbouring shots: the "
                "trigger was wrong, or the shot's depth, or the ground below it is unlike that around it. "
                "Refraction statics remove such a delay"
            )
        if moved:
            named = [
                f"{records[at]} ({move.real:+.1f} {units} in x, {move.imag:+.1f} {units} in y)"
                for at, move in sorted(moved.items(), key=lambda item: -abs(item[1]))
            ]
            found.append(
                f"the shot seems misplaced in {_listed(named)}: the first breaks come from that far off its "
                "position in the headers. Correct its coordinates, or leave it out"
            )
        silent = records[(shots["picks"] == 0) & (shots["live"] >= 6)]
        if automatic and len(silent) and self.picked >= 0.5:
            found.append(f"there are no first breaks in {_listed([str(record) for record in silent])}")
        return found


def _listed(records: list[str]) -> str:
    more = f" and {len(records) - _NAMED:,} more" if len(records) > _NAMED else ""
    return f"record{'s' if len(records) > 1 else ''} {', '.join(records[:_NAMED])}{more}"
