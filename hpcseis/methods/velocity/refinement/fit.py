"""The update that flattens one set of gathers: which terms it has, and their values.

Terms are tried in the order of `TERMS`. Each is fitted together with those that were kept before it, by
Gauss-Newton steps under a prior that is smooth in time and place. A new term starts on the near offsets,
which cannot skip a cycle, and the mute then opens step by step.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from hpcseis.methods.velocity.refinement.residual import ResidualGathers
from hpcseis.methods.velocity.refinement.update import TERMS, Update

# Why a term is not in the model:
KEPT, UNRESOLVED, TOO_SMALL, NO_GAIN = range(4)
MARGIN = 0.002  # the least gain in flatness, as a share, for which a term is added
SETTLED = 0.002  # a change of ln V that is not worth another migration

_OPENINGS = (0.55, 0.55, 0.7, 0.85, 1.0, 1.0, 1.0, 1.0, 1.0)
_SCAN = np.linspace(-0.2, 0.2, 27)  # of ln V
# Standard deviations of each term: of its mean, and of its change with time.
_PRIORS = {
    "velocity": (0.1, 0.05),
    "lateral": (0.015, 0.01),
    "eta": (0.15, 0.04),
    "azimuth": (0.03, 0.008),
    "eta_slow": (0.06, 0.015),
}
# The least rms of each term that is told from the errors of the method. "azimuth" and "eta_slow" are half
# the difference between the two axes.
_SMALLEST = {"velocity": 0.001, "lateral": 0.002, "eta": 0.02, "azimuth": 0.005, "eta_slow": 0.005}
# The least tangent of the widest ray that resolves each term: half the ratio of offset to depth.
_REACH = {"eta": 0.6, "azimuth": 0.3, "eta_slow": 0.6}
_AZIMUTH_SPREAD = 0.06  # the least variance of cos 2a in any direction; even azimuths give 0.5


class Fit:
    def __init__(self, residuals: ResidualGathers, distance: float, anisotropy: bool) -> None:
        """`distance` is that over which the velocity may change from place to place."""
        self.residuals, self.frame = residuals, residuals.frame
        knots, start = self.frame.knots, self.frame.start
        apart = np.linalg.norm(start.points[:, None] - start.points, axis=2)
        self._nearness = _matern(apart / distance)
        centred = np.eye(len(apart)) - 1 / len(apart)  # the mean over the places is the term "velocity"
        self._lateral = centred @ _root(self._nearness)
        self.resolved = self._resolved(anisotropy)
        """For each term, the number of knots from the top on that the offsets and azimuths resolve."""
        self._bases = {}
        for name, last in self.resolved.items():
            mean, change = _PRIORS[name]
            if last:
                # Below the last knot the rock is taken to add nothing, so an effective value fades as 1 / t.
                times = np.minimum(knots, knots[last - 1])
                # Smooth over a tenth of the record, and a random walk beyond: it levels off where data end.
                lag = np.hypot((times[:, None] - times) / knots[-1], 0.1) - 0.1
                covariance = mean**2 + change**2 * np.exp(-lag)
                self._bases[name] = _root(covariance) * (times / knots)[:, None]
        self._ellipse = np.interp(knots, start.times, start.ellipse.mean(axis=0))
        self._start = self._ellipse * np.exp(2j * np.radians(start.fast_azimuth or 0))
        self._information: dict[str, np.ndarray] = {}  # [place, knot], by term, of the latest step

    def _resolved(self, anisotropy: bool) -> dict[str, int]:
        residuals, hats = self.residuals, self.frame.hats
        weights = residuals.amplitudes * residuals.mute(1.0)
        energy = weights.sum(axis=(0, 1)) @ hats + 1e-20
        # The classes that say most about velocity are those of the greatest moveout.
        leverage = (weights * residuals.tangents.clip(max=10) ** 4).sum(axis=0) @ hats
        leverage = leverage / (leverage.sum(axis=0) + 1e-20)
        mean = residuals.harmonics[1:] @ leverage
        second = np.einsum("ic,jc,ck->kij", residuals.harmonics[1:], residuals.harmonics[1:], leverage)
        wide = np.linalg.eigvalsh(second - mean.T[:, None] * mean.T[..., None])[:, 0] >= _AZIMUTH_SPREAD
        found = {"velocity": len(energy), "lateral": len(energy) * (len(self._nearness) > 2)}
        for name, reach in _REACH.items():
            far = (weights * (residuals.tangents > reach)).sum(axis=(0, 1)) @ hats / energy
            good = (far > 0.04) & (wide | (name == "eta")) & anisotropy
            found[name] = int(np.flatnonzero(good).max(initial=-1)) + 1
        return found

    def improve(self, update: Update, scan: bool, lenient: bool) -> tuple[Update, list[int]]:
        """A better update, and the verdict on each of `TERMS`.

        With `scan`, velocity may be far off. With `lenient`, new anisotropy gets in by its size alone:
        dipping events show its gain only once they have been migrated with it.
        """
        update = update.without(*(name for name in TERMS if not self.resolved[name]))
        if "velocity" in update.terms:
            update = self._fit(update)
        else:
            update = self._fit(self._begin(update, "velocity", scan), _OPENINGS)
        verdicts = {"velocity": KEPT}
        for name in TERMS[1:]:
            new = name not in update.terms
            update, verdicts[name] = self._try(update, name, scan, lenient)
            # Azimuthal moveout blurs the far offsets, which may have hidden eta.
            if name == "azimuth" and new and verdicts[name] == KEPT and verdicts["eta"] != KEPT:
                update, verdicts["eta"] = self._try(update, "eta", scan, lenient)
        # The other terms trade off against velocity, so it is judged by itself only where it is alone.
        if len(update.terms) == 1:
            verdicts["velocity"] = self._judge("velocity", update, Update())
        return update if verdicts["velocity"] == KEPT else Update(), [verdicts[name] for name in TERMS]

    def _try(self, update: Update, name: str, scan: bool, lenient: bool) -> tuple[Update, int]:
        """The better of the fits with and without a term, and the verdict on it."""
        oriented = "azimuth" in update.terms or self.frame.start.fast_azimuth is not None
        if not self.resolved[name] or (name == "eta_slow" and not oriented):
            return update.without(name), UNRESOLVED
        if name in update.terms:
            trial, plain = update, update.without(name, *(["eta_slow"] if name == "azimuth" else []))
            plain = self._fit(plain, (1.0, 1.0))
        else:
            trial, plain = self._fit(self._begin(update, name, scan), _OPENINGS), update
        verdict = self._judge(name, trial, plain, lenient and name not in update.terms)
        return trial if verdict == KEPT else plain, verdict

    def _judge(self, name: str, trial: Update, plain: Update, on_trial: bool = False) -> int:
        values = trial.terms[name]
        if name == "azimuth":
            values = abs(self._harmonic(trial))
        elif name == "eta" and "eta" not in self.frame.start.columns:
            values = values - np.clip(values, 0, self._eta_of_layers(trial))
        if self._rms(name, values) < _SMALLEST[name]:
            return TOO_SMALL
        if on_trial and name in ("eta", "azimuth"):
            return KEPT
        residuals = self.residuals
        new, old = residuals.corrected(trial), residuals.corrected(plain)
        held, overall = residuals.flatness(new), residuals.overall(new)
        if name == "lateral":  # it has so many values that it can fit noise
            gains = held.exceeds(residuals.flatness(old), MARGIN, 2.0)
        elif name == "eta_slow" and {"eta", "azimuth"} <= set(trial.terms):
            # Such rock has no reason to have one eta, and to assume so would bias both velocities.
            gains = overall.exceeds(residuals.overall(old), 0.0, 0.0)
        else:
            # Velocity takes up most of the moveout of a missing term, and the held-out classes are too few to
            # tell the rest from chance. So all classes must show the gain, and those must not gainsay it.
            gains = overall.exceeds(residuals.overall(old), MARGIN, 1.5)
            gains &= not residuals.flatness(old).exceeds(held, 0.0, 1.0)
        return KEPT if gains else NO_GAIN

    def _eta_of_layers(self, update: Update) -> np.ndarray:
        """[knot]: the eta that bent rays give in isotropic layers, (mean Vint^4 / Vrms^4 - 1) / 8."""
        table, knots = self.frame.start.updated(update, self.frame.knots), self.frame.knots
        squares = np.interp(knots, table.times, table.columns["velocity"].mean(axis=0)) ** 2
        thickness = np.diff(knots, prepend=0)
        layers = np.diff(squares * knots, prepend=0) / thickness
        return ((np.cumsum(layers**2 * thickness) / (knots * squares**2) - 1) / 8).clip(0)

    def _begin(self, update: Update, name: str, scan: bool) -> Update:
        """The update with a first guess of a new term."""
        zero = np.zeros((len(self._nearness) if name == "lateral" else 1, len(self.frame.knots)))
        if name == "azimuth":
            update = replace(update, fast=np.radians(self.frame.start.fast_azimuth or 0))
        if not scan or name not in ("velocity", "lateral"):
            return update.with_term(name, zero)
        residuals, trials = self.residuals, _SCAN if name == "velocity" else _SCAN[8:-8]
        tried = (residuals.corrected(update.with_term(name, zero + each), _OPENINGS[2]) for each in trials)
        panels = np.stack([residuals.support(each) for each in tried], axis=-1)
        panels = np.tensordot(
            self._nearness**4 if name == "lateral" else np.ones((1, len(panels))), panels, 1
        )
        return update.with_term(name, trials[_best_paths(panels, trials)])

    def change(self, old: Update, new: Update) -> float:
        """How far two updates with the same terms differ, as ln V, where the gathers are strongest."""
        changes = {name: values - old.terms[name] for name, values in new.terms.items()}
        if "azimuth" in changes:
            changes["azimuth"] = abs(self._harmonic(new) - self._harmonic(old))
        return max(self._rms(name, each) / (4 if "eta" in name else 1) for name, each in changes.items())

    def _rms(self, name: str, values: np.ndarray) -> float:
        weights = self._information[name].clip(0)
        return float(np.sqrt((weights * values**2).sum() / (weights.sum() + 1e-30)))

    def _harmonic(self, update: Update) -> np.ndarray:
        """[1, knot]: what it adds to ln V, as the factor of cos 2a plus i times that of sin 2a from north."""
        return (self._ellipse + update.terms["azimuth"]) * np.exp(2j * update.fast) - self._start

    def _fit(self, update: Update, openings: tuple[float, ...] = (1.0,) * 6) -> Update:
        for opening in openings if update.terms else ():
            last, update = update, self._step(update, *self.residuals.normal_equations(update, opening))
            if opening == 1 and self.change(last, update) < SETTLED / 4:
                break
        return update

    def _step(self, update: Update, matrix: np.ndarray, right: np.ndarray) -> Update:
        """The values of the update's terms that best satisfy the normal equations and the prior."""
        fast = update.fast if "azimuth" in update.terms else np.radians(self.frame.start.fast_azimuth or 0)
        eye, places = np.eye(6), len(matrix)
        along = {"velocity": eye[0], "lateral": eye[0], "eta": eye[3]}
        along["eta_slow"] = np.cos(2 * fast) * eye[4] + np.sin(2 * fast) * eye[5]
        # Each unknown function: its term, its share of the six moves, and its present values.
        parts = [(name, along[name], values) for name, values in update.terms.items() if name != "azimuth"]
        if "azimuth" in update.terms:
            harmonic = self._harmonic(update)
            parts += [("azimuth", eye[1], harmonic.real), ("azimuth", eye[2], harmonic.imag)]
        present = sum(values[..., None] * move for _, move, values in parts) + np.zeros(right.shape)
        right = right + np.einsum("pkij,pkj->pki", matrix, present)
        across = [self._lateral if name == "lateral" else np.ones((places, 1)) for name, _, _ in parts]
        down = [self._bases[name] for name, _, _ in parts]
        edges = np.cumsum([0] + [a.shape[1] * b.shape[1] for a, b in zip(across, down, strict=True)])
        system, wanted = np.eye(edges[-1]), np.zeros(edges[-1])
        for i, (name, move, _) in enumerate(parts):
            rows, pulled = slice(edges[i], edges[i + 1]), matrix @ move
            wanted[rows] = (across[i].T @ (right @ move) @ down[i]).ravel()
            self._information[name] = pulled @ move
            for j in range(i, len(parts)):
                block = _block(pulled @ parts[j][1], across[i], across[j], down[i], down[j])
                system[rows, edges[j] : edges[j + 1]] += block
        solution = linalg.solve(system, wanted, assume_a="sym", check_finite=False)
        found = [
            a[: len(part[2])] @ each.reshape(a.shape[1], -1) @ b.T
            for part, a, b, each in zip(parts, across, down, np.split(solution, edges[1:-1]), strict=True)
        ]
        terms = {name: values.clip(-0.5, 0.5) for (name, _, _), values in zip(parts, found, strict=True)}
        if "azimuth" in terms:  # a model has one fast azimuth for all times
            total = found[-2] + 1j * found[-1] + self._start
            fast = float(np.angle((total * self._information["azimuth"].sum(axis=0)).sum())) / 2
            terms["azimuth"] = (total * np.exp(-2j * fast)).real.clip(0, 0.2) - self._ellipse
        return Update(terms, fast)


def _block(weights: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    """The sum over places p and knots k of weights[p, k] a[p, i] c[k, n] b[p, j] d[k, m], as [in, jm]."""
    in_place = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
    in_time = (c[:, :, None] * d[:, None]).reshape(len(c), -1)
    product = (in_place.T @ weights @ in_time).reshape(a.shape[1], b.shape[1], c.shape[1], d.shape[1])
    return product.swapaxes(1, 2).reshape(a.shape[1] * c.shape[1], -1)


def _matern(distance: np.ndarray) -> np.ndarray:
    """The correlation of a function that has one derivative."""
    return (1 + np.sqrt(3) * distance) * np.exp(-np.sqrt(3) * distance)


def _root(covariance: np.ndarray) -> np.ndarray:
    """Columns R with R R' = covariance, but for those that hardly count."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 0.004 * (values[-2] if len(values) > 1 else 0)
    return vectors[:, kept] * np.sqrt(values[kept])


def _best_paths(panels: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """The trial [place, knot] on the smooth path of most support through each panel [knot, trial]."""
    panels = panels / (panels.max(axis=2).mean(axis=1).clip(1e-20)[:, None, None]) - trials**2
    bend = 0.1 * ((trials[:, None] - trials) / 0.015) ** 2
    total, origins = panels[:, 0], []
    for knot in range(1, panels.shape[1]):
        offers = total[:, None] - bend
        origins.append(offers.argmax(axis=2))
        total = offers.max(axis=2) + panels[:, knot]
    path = [total.argmax(axis=1)]
    for origin in origins[::-1]:
        path.append(origin[np.arange(len(panels)), path[-1]])
    return np.array(path[::-1]).T
