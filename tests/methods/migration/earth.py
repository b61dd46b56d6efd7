"""Small surveys with known answers. Times come from rays, never from the migration's own formula."""

import numpy as np
from scipy import optimize, signal

from hpcseis.survey.canvas import Canvas
from hpcseis.survey.traces import Traces, make_headers
from hpcseis.survey.velocity import Profile, VelocityModel


def uniform(velocity, **more):
    return VelocityModel(Profile.constant(velocity), **more)


def grid(xs, ys=(0.0,)):
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2).astype(float)


def lay_out(sources, receivers, farthest, nearest=0.0):
    distance = np.linalg.norm(sources[:, None, :2] - receivers[:, :2], axis=2)
    source, receiver = np.nonzero((distance >= nearest) & (distance <= farthest))
    return make_headers(sources[source], receivers[receiver])


def line(half_length=1200, farthest=600, nearest=0.0):
    """Midpoints every 10 along the x axis."""
    shots = np.arange(-half_length, half_length + 1, 60)
    return lay_out(
        grid(shots),
        grid(np.arange(-half_length - farthest, half_length + farthest + 1, 20)),
        farthest,
        nearest,
    )


def patch(half_width=750, farthest=400, nearest=0.0):
    """Midpoints every 25 each way."""
    shots, stations = (
        np.arange(-half_width, half_width + 1, 150),
        np.arange(-half_width - farthest, half_width + farthest + 1, 50),
    )
    return lay_out(grid(shots, shots), grid(stations, stations), farthest, nearest)


def row_of_bins(count=1, spacing=25.0, first=(0.0, 0.0)):
    return Canvas(first, 90.0, (spacing, spacing), (count, 1))


def ends(headers):
    """Sources and receivers [trace, (x, y, depth)]."""
    names = ("sx", "sy", "source_z"), ("gx", "gy", "receiver_z")
    return (np.column_stack([headers[x], headers[y], -headers[z]]) for x, y, z in names)


def ricker(time, peak=25.0):
    square = (np.pi * peak * time) ** 2
    return (1 - 2 * square) * np.exp(-np.minimum(square, 50))


def record(headers, axis, arrivals, amplitudes=None, peak=25.0):
    """Zero-phase wavelets at `arrivals` [event, trace]."""
    samples = np.zeros((len(headers), axis.samples), np.float32)
    for event, arrival in enumerate(arrivals):
        strength = 1 if amplitudes is None else amplitudes[event][:, None]
        samples += strength * ricker((axis.times - arrival[:, None]).astype(np.float32), peak)
    return Traces(samples, headers, axis)


def mirror_distance(headers, depth, dip=0.0, towards=0.0):
    """The length of the ray off a plane through (0, 0, depth) that deepens `towards` an angle from x."""
    dip, towards = np.radians([dip, towards])
    normal = np.array([-np.sin(dip) * np.cos(towards), -np.sin(dip) * np.sin(towards), np.cos(dip)])
    source, receiver = ends(headers)
    image = source + 2 * (depth * normal[2] - source @ normal)[:, None] * normal
    return np.linalg.norm(image - receiver, axis=1)


def layered_rays(offsets, thicknesses, velocities):
    """Time and spreading of rays that cross each layer once; a reflection lists its layers twice."""
    thicknesses, velocities = np.asarray(thicknesses, float), np.asarray(velocities, float)
    slowness = np.linspace(1e-4, 0.999, 4000) / velocities.max()
    cosines = np.sqrt(1 - (slowness[:, None] * velocities) ** 2)
    reach = slowness * (thicknesses * velocities / cosines).sum(axis=1)
    time = (thicknesses / velocities / cosines).sum(axis=1)
    spreading = cosines[:, 0] / velocities[0] * np.sqrt(reach / slowness * np.gradient(reach, slowness))
    return np.interp(offsets, reach, time), np.interp(offsets, reach, spreading)


def orthorhombic_stiffness(vertical, velocities, etas, shear_share=0.5):
    """Density-normalised moduli with these NMO velocities (x, y) and etas (xz, yz, xy planes)."""
    c33, shear = vertical**2, (shear_share * vertical) ** 2
    c11, c22 = (v**2 * (1 + 2 * eta) for v, eta in zip(velocities, etas, strict=False))

    def coupling(along, nmo2):
        return np.sqrt((along - shear) * (nmo2 - shear)) - shear

    c13, c23 = (coupling(c33, v**2) for v in velocities)
    c12 = coupling(c11, c22 / (1 + 2 * etas[2]))
    return np.array([[c11, c12, c13], [c12, c22, c23], [c13, c23, c33]]), shear


def christoffel_times(stiffness, rays):
    """P times along rays [ray, 3]: the latest of the plane waves that solve Christoffel's equation."""
    normal_moduli, shear = stiffness
    directions = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    for _ in range(40):
        matrix = (normal_moduli + shear) * directions[:, :, None] * directions[:, None]
        matrix[:, range(3), range(3)] = np.diag(normal_moduli) * directions**2 + shear * (1 - directions**2)
        speeds2, polarisations = np.linalg.eigh(matrix)
        u = polarisations[..., 2]
        pull = u * ((u * directions) @ (normal_moduli + shear)) + directions * shear * (1 - 2 * u**2)
        group = pull / np.linalg.norm(pull, axis=1, keepdims=True)
        times = (rays * directions).sum(axis=1) / np.sqrt(speeds2[:, 2])
        directions += 0.6 * (rays / np.linalg.norm(rays, axis=1, keepdims=True) - group)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return times


def converted_time(offset, depth, vp, vs):
    """Down as P and up as S off a flat reflector, by Fermat's principle."""

    def time(x):
        return np.hypot(x, depth) / vp + np.hypot(offset - x, depth) / vs

    return optimize.minimize_scalar(time, bounds=(0, offset + 1e-6), method="bounded").fun


def pick(image, axis, near, window=0.04):
    """Time, phase in degrees and amplitude of each trace's strongest envelope peak around `near`."""
    fine = signal.hilbert(signal.resample(image, 16 * axis.samples, axis=1))
    times = axis.start + np.arange(fine.shape[1]) * axis.interval / 16
    peak = (abs(fine) * (abs(times - np.reshape(near, (-1, 1))) < window)).argmax(axis=1)
    value = fine[np.arange(len(fine)), peak]
    return times[peak], np.degrees(np.angle(value)), abs(value)


def misfit(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)
