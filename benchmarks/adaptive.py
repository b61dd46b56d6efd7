"""The adaptive modes against the conventional migration of the same survey, and NMO against an FFT."""

from collections.abc import Iterator
from functools import partial

from benchmarks.common import Row, cpu_seconds, fft_seconds
from hpcseis.methods.migration.adaptive.in_memory import migrate_adaptive
from hpcseis.methods.migration.in_memory import migrate
from hpcseis.methods.moveout import inverse_nmo, nmo
from hpcseis.synthetic.presets import preset
from hpcseis.synthetic.survey import SyntheticSurvey

# Noise fills the pilot with peaks and dips, as field data do. A clean one would flatter both modes.
_TROUBLES = {"noise": 0.3, "dispersion": 0.002}
_SURVEYS = {
    "2D": preset("wide_band", samples=1000, **_TROUBLES),
    "3D": preset(
        "patch",
        size=(960, 640),
        source_spacing=160,
        source_line_spacing=240,
        bin_size=20,
        samples=400,
        **_TROUBLES,
    ),
}


def measure() -> Iterator[Row]:
    for name, design in _SURVEYS.items():
        survey = SyntheticSurvey(design)
        traces, model = survey.traces(), survey.velocity()
        job = (traces, survey.layout.canvas(), model)
        conventional = cpu_seconds(partial(migrate, *job), repeats=2)
        for mode, limit, repeats in (("station", 2.5, 2), ("pair", 15, 1)):
            seconds = cpu_seconds(partial(migrate_adaptive, *job, mode=mode), repeats)
            what = f"{name} `{mode}`, with its pilot and null test"
            yield Row(what, seconds / conventional, "x conventional", at_most=limit)
    gather = traces[:256]
    for what, function in (("NMO", nmo), ("Inverse NMO", inverse_nmo)):
        seconds = cpu_seconds(partial(function, gather, model), repeats=5)
        yield Row(what, seconds / fft_seconds(gather.samples), "x FFT and inverse")
