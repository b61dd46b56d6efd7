"""Kirchhoff migration the slow way: every time, weight and filter at every sample, in double precision.

A trace is read by summing its Fourier series, through the anti-alias filter of that very sample.
"""

import numpy as np

from hpcseis.methods.migration.bank import low_pass


def smooth(position):
    position = np.clip(position, 0, 1)
    return position**2 * (3 - 2 * position)


def leg(migrator, point, ray, elevation):
    """Time, vertical time and velocity from a station, which lies `ray` (east, north) from `point`."""
    model, settings = migrator.model, migrator.settings
    vertical = migrator.image_axis.times / (1 + (model.vp_vs or 1))

    def sample(field):
        return 0 if field is None else field.at(point[None], 2 * vertical)[0]

    velocity, eta = sample(model.rms), sample(model.eta)
    if extra := model.orthorhombic:
        angle = np.arctan2(*ray) - np.radians(extra.fast_azimuth)
        cos2, sin2 = np.cos(angle) ** 2, np.sin(angle) ** 2
        velocity = (cos2 / velocity**2 + sin2 / sample(extra.slow) ** 2) ** -0.5
        eta = eta * cos2 + sample(extra.eta_slow) * sin2 - sample(extra.eta_cross) * sin2 * cos2
    if settings.datum is not None:
        lift = (elevation - settings.datum) / settings.replacement_velocity
        total = np.maximum(vertical + lift, 1e-6)
        mixed = (velocity**2 * (total - lift) + settings.replacement_velocity**2 * lift) / total
        vertical, velocity = total, np.sqrt(np.clip(mixed, velocity**2 / 4, velocity**2 * 4))
    s = ray @ ray / velocity**2
    time = np.sqrt(vertical**2 + s - 2 * eta * s**2 / (vertical**2 + (1 + 2 * eta) * s + 1e-30))
    return time, vertical, velocity


def curve(migrator, header, point):
    """Time, weight and alias frequency at each image sample."""
    settings, survey, shear = migrator.settings, migrator.fold.canvas, migrator.model.vp_vs or 1
    rays = np.array([[header["sx"], header["sy"]], [header["gx"], header["gy"]]]) - point
    if settings.dimensions == 2:
        rays -= (rays.mean(axis=0) @ survey.axes[1]) * survey.axes[1]
    ts, hs, vs = leg(migrator, point, rays[0], header["source_z"])
    tr, hr, vr = leg(migrator, point, rays[1], header["receiver_z"])
    time, velocity = ts + shear * tr, ((vs**-2 + vr**-2) / 2) ** -0.5
    ts, tr = np.maximum([ts, tr], migrator.image_axis.interval)

    slope = survey.axes @ (np.outer(rays[0], 1 / ts) + shear * np.outer(rays[1], 1 / tr)) / velocity**2
    dip = np.arctan2(np.hypot(*slope), (hs / ts + shear * hr / tr) / velocity)
    weight = (hs / ts**2 + shear * hr / tr**2) / velocity**2 * np.prod(survey.spacing) / (2 * np.pi)
    if settings.dimensions == 2:
        weight *= velocity * np.sqrt(2 * np.pi / (1 / ts + shear / tr)) / survey.spacing[1]
    if settings.max_dip < 90:
        full, none = np.cos(np.radians(settings.dip_taper)) ** 2
        weight *= smooth((np.cos(dip) ** 2 - none) / (full - none))
    if settings.aperture:
        weight *= smooth(5 * (1 - np.linalg.norm(rays.mean(axis=0)) / settings.aperture))
    delay = (abs(slope.T) * survey.spacing)[:, : settings.dimensions - 1].max(axis=1) * settings.anti_alias
    return time, weight, 0.5 / np.maximum(delay, 1e-9)


def exact_migration(migrator, traces, bins):
    axis = traces.axis
    length = 2 * axis.samples
    hertz = np.fft.rfftfreq(length, axis.interval)
    derivative = (-2j * np.pi * hertz) ** ((migrator.settings.dimensions - 1) / 2)
    nyquist = min(axis.nyquist, migrator.image_axis.nyquist)
    derivative *= np.cos(np.pi / 2 * np.clip(5 * hertz / nyquist - 4, 0, 1)) ** 2
    spectra = np.fft.rfft(migrator.balanced(traces).astype(float), length) * derivative * 2 / length
    image = np.zeros((len(bins), migrator.image_axis.samples))
    for row, point in zip(image, migrator.canvas.centres(bins), strict=True):
        for header, spectrum in zip(traces.headers, spectra, strict=True):
            time, weight, alias = curve(migrator, header, point)
            live = (weight > 0) & (time > axis.start - 0.1) & (time < axis.end + 0.1)
            waves = np.exp(2j * np.pi * hertz * (time[live, None] - axis.start))
            row[live] += weight[live] * ((waves * low_pass(hertz, alias[live, None])) @ spectrum).real
    return image
