"""`correlate`, `resample`, `inverse_q`, `decon` and `amplitudes` in a job."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import segyio
from scipy.signal import fftconvolve

import hpcseis
from hpcseis import InputError, TimeAxis, Traces
from hpcseis.methods.wavelet.correlation import linear_sweep
from tests.support.jobs import Field, misfit, read_segy, run_job, write_job, write_segy
from tests.support.wavelet_line import SPEED, Line

WRITE = {"op": "write", "file": "out.sgy"}
LINEAR = {"op": "correlate", "sweep": [8, 70], "length": 1.2, "taper": 0.1}
VELOCITY = {"times": [0.0], "values": [SPEED]}
LONG = TimeAxis(0.004, 750)
SWEEP = linear_sweep((8, 70), 1.2, (0.1, 0.1), LONG)


def swept(line, filters=1.0):
    traces = line.traces(filters)
    return Traces(fftconvolve(traces.samples, SWEEP[None]).astype("f4"), traces.headers, LONG)


@pytest.fixture(scope="module")
def records():
    return swept(Line(shots=4, reflectors=6))


def with_pilots(path, records, pilots, code=6):
    """Each record gets its pilot as channel 99."""
    extra = records[np.unique(records.headers["record"], return_index=True)[1]]
    extra.headers["channel"] = 99
    pilots = np.pad(
        np.broadcast_to(pilots, (len(extra), len(SWEEP))), ((0, 0), (0, LONG.samples - len(SWEEP)))
    )
    write_segy(
        path, Traces(np.vstack([records.samples, pilots]), np.r_[records.headers, extra.headers], LONG)
    )
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for row in range(len(records), file.tracecount):
            file.header[row][Field.TraceIdentificationCode] = code
    return path


def set_binary(path, words):
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.bin.update(words)
    return path


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_job_does_what_the_functions_do(tmp_path, ranks):
    line = Line(shots=10, q=50)
    shots = write_segy(tmp_path / "in.sgy", swept(line, line.ringing()))
    steps = [{**LINEAR, "minimum_phase": True}, {"op": "resample", "interval": 0.005, "end": 1.7}]
    steps += [{"op": op} for op in ("inverse_q", "decon", "amplitudes")]
    out = run_job(tmp_path, [shots], [*steps, WRITE], ranks, velocity=VELOCITY)
    traces = hpcseis.read_traces(shots)
    samples, axis = hpcseis.correlate(traces.samples, traces.axis, [8, 70], 1.2, 0.1, to_minimum_phase=True)
    samples, axis = hpcseis.resample(samples, axis, 0.005, end=1.7)
    traces, q = hpcseis.inverse_q(replace(traces, samples=samples, axis=axis))
    traces = hpcseis.amplitudes(hpcseis.decon(traces), hpcseis.VelocityModel(hpcseis.Profile.constant(SPEED)))
    assert np.isfinite(q).all() and misfit(read_segy(out / "out.sgy"), traces.samples) < 1e-4
    with segyio.open(out / "out.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.samples, 1000 * axis.times)
        assert file.bin[segyio.BinField.CorrelatedTraces] == file.header[5][Field.Correlated] == 2
    page = (out / "report.html").read_text()
    assert all(words in page for words in ("Autocorrelations", "Strength of the stations", "Estimated Q"))


@pytest.mark.parametrize(
    "origin", ["headers", "stale headers", "coded pilot", "live pilot", "named pilot", "file", "text"]
)
def test_every_way_to_give_the_sweep_gives_the_same_records(origin, records, tmp_path, run):
    shots, step = write_segy(tmp_path / "in.sgy", records), {"op": "correlate"}
    if origin.endswith("headers"):
        set_binary(shots, {3233: 8, 3235: 70, 3237: 1200, 3239: 1, 3243: 100, 3245: 100, 3249: 1})
        set_binary(shots, {3241: int(origin == "stale headers")})  # channel 1 is a geophone
    elif origin.endswith("pilot"):
        with_pilots(shots, records, SWEEP, code=6 if origin == "coded pilot" else 1)
        step |= {"pilot_channel": 99} if origin == "live pilot" else {}
        set_binary(shots, {3237: 1200, 3241: 99} if origin == "named pilot" else {})
    elif origin == "file":
        fine = TimeAxis(0.002, 700)
        pilot = np.pad(linear_sweep((8, 70), 1.2, (0.1, 0.1), fine), (0, 99))
        step["pilot_file"] = write_segy(
            tmp_path / "pilot.sgy", Traces(pilot[None], records.headers[:1], fine)
        )
    else:
        step["pilot_file"] = tmp_path / "pilot.txt"
        np.savetxt(step["pilot_file"], SWEEP, header="the pilot")
    run(write_job(tmp_path, [shots], [step, WRITE]))
    out, (wanted, _) = read_segy(tmp_path / "out/out.sgy"), hpcseis.correlate(records.samples, LONG, SWEEP)
    assert abs(out.shape[1] - 450) <= 1 and not out[len(records) :].any()
    assert misfit(out[: len(records), :449], wanted[:, :449]) < 2e-3


def test_each_record_has_its_own_pilot_and_a_dead_one_is_named(records, tmp_path, run):
    signs = np.array([1, -1, 0, 1])
    turned = records.with_samples(
        records.samples * np.where(signs < 0, -1, 1)[records.headers["source"], None]
    )
    shots = with_pilots(tmp_path / "in.sgy", turned, signs[:, None] * SWEEP)
    log = run(write_job(tmp_path, [shots], [{"op": "correlate", "length": 1.2}, WRITE]))
    wanted, _ = hpcseis.correlate(records.samples, LONG, SWEEP)
    assert misfit(read_segy(tmp_path / "out/out.sgy")[: len(records)], wanted) < 1e-5
    assert "1 records have no live pilot on channel 99" in log


def test_denoise_does_not_mend_a_pilot_on_a_seismic_channel(records, tmp_path, run):
    shots = with_pilots(tmp_path / "in.sgy", records, 1000 * SWEEP, code=1)
    steps = [{"op": "denoise"}, WRITE | {"file": "mended.sgy"}]
    run(
        write_job(tmp_path, [shots], [*steps, {"op": "correlate", "pilot_channel": 99, "length": 1.2}, WRITE])
    )
    wanted, _ = hpcseis.correlate(read_segy(tmp_path / "out/mended.sgy")[: len(records)], LONG, 1000 * SWEEP)
    assert misfit(read_segy(tmp_path / "out/out.sgy")[: len(records)], wanted) < 1e-4


def test_a_geophone_does_not_stand_in_for_a_missing_auxiliary_pilot(records, tmp_path, run):
    shots = with_pilots(tmp_path / "in.sgy", records, SWEEP)
    with segyio.open(shots, "r+", ignore_geometry=True) as file:
        for row in range(len(records), file.tracecount - 1):
            file.header[row][Field.TraceNumber] = 1
    log = run(write_job(tmp_path, [shots], [{"op": "correlate", "length": 1.2}, WRITE]))
    wanted, _ = hpcseis.correlate(records.samples, LONG, SWEEP)
    assert misfit(read_segy(tmp_path / "out/out.sgy")[: len(records)], wanted) < 1e-5
    assert "1 records have no live pilot on channel 1" in log


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([{**LINEAR, "length": 12}], "the sweep lasts 12 s"),
        ([{**LINEAR, "sweep": [8, 130]}], "above the Nyquist frequency"),
        ([{"op": "correlate"}], "channel 99 of in.sgy is dead"),
        ([{"op": "correlate", "pilot_channel": 77}], "no channel 77"),
        ([{"op": "correlate", "taper": 0.1}], "give no linear sweep"),
        ([LINEAR, LINEAR], "correlated already"),
        ([{"op": "agc", "window": 0.3}, LINEAR], "move `correlate` before"),
        ([{"op": "resample"}], "nothing to do"),
        ([{"op": "resample", "interval": 8}], "in seconds"),
        ([{"op": "decon", "gate": [5, 6]}], "design window"),
        ([{"op": "decon", "gap": 16}], "in seconds"),
        ([{"op": "inverse_q", "q": 4}], "a Q below 5"),
        ([{"op": "gain"}, {"op": "amplitudes"}], "corrected twice"),
        ([{"op": "apply_decon", "operators": "in.sgy"}], "not a file of deconvolution operators"),
    ],
)
def test_bad_input_is_refused_before_any_work(steps, words, records, tmp_path, run):
    with pytest.raises(InputError, match=words):
        run(write_job(tmp_path, [with_pilots(tmp_path / "in.sgy", records, 0.0)], steps))
    assert not (tmp_path / "out/checkpoints").exists()


@pytest.mark.parametrize("marked", [True, False])
def test_correlated_records_are_refused_unless_forced(marked, records, tmp_path, run):
    samples, axis = hpcseis.correlate(records.samples, LONG, SWEEP)
    shots = set_binary(
        write_segy(tmp_path / "in.sgy", Traces(samples, records.headers, axis)), {3249: 2 * marked}
    )
    with pytest.raises(InputError, match="headers say so" if marked else "seem to be correlated already"):
        run(write_job(tmp_path, [shots], [LINEAR]))
    run(write_job(tmp_path, [shots], [{**LINEAR, "force": True}, WRITE]))
    assert read_segy(tmp_path / "out/out.sgy").shape[1] == 150


def test_saved_operators_serve_another_job_on_a_part_of_the_survey(tmp_path, run):
    line = Line(shots=10)
    raw = line.traces(line.source() * line.ringing(), noise=0.05)
    run(
        write_job(
            tmp_path, [write_segy(tmp_path / "in.sgy", raw)], [{"op": "decon", "file": "decon.h5"}, WRITE]
        )
    )
    part, saved = raw.headers["record"] > 4, tmp_path / "out/decon.h5"
    steps = [{"op": "apply_decon", "operators": saved}, WRITE]
    job = write_job(tmp_path / "again", [write_segy(tmp_path / "part.sgy", raw[part])], steps)
    run(job)
    assert misfit(read_segy(tmp_path / "again/out/out.sgy"), read_segy(tmp_path / "out/out.sgy")[part]) < 1e-5
    with h5py.File(saved, "r+") as file:
        file["receiver/position"][:] += 5000
    with pytest.raises(InputError, match="receivers are not where the operators have one"):
        run(job)


def test_amplitude_against_offset_survives_to_the_image_gathers(tmp_path, run):
    """One flat reflector that halves over the offsets, under stations whose gains spread by 6 dB."""
    line, rng = Line(shots=40, axis=TimeAxis(0.004, 330)), np.random.default_rng(1)
    headers, times = line.headers, line.axis.times

    def trend(offsets):
        return 1 - 0.5 * (offsets / 500) ** 2

    arrival = np.hypot(0.9, headers["offset"] / SPEED)[:, None]
    phase = (np.pi * 22 * (times - arrival)) ** 2
    gains = 10 ** (sum(rng.normal(0, 6, 80)[headers[end]] for end in ("source", "receiver")) / 20)
    samples = (1 - 2 * phase) * np.exp(-phase) / arrival * trend(headers["offset"])[:, None]
    samples = gains[:, None] * (samples + 0.01 * rng.normal(size=samples.shape))
    steps = [
        {"op": "amplitudes", "file": "gains.csv"},
        {"op": "migrate", "gathers": "offset", "gather_width": 100},
    ]
    shots = write_segy(tmp_path / "in.sgy", Traces(samples, headers, line.axis))
    run(write_job(tmp_path, [shots], steps, velocity=VELOCITY))
    with segyio.open(tmp_path / "out/gathers.sgy", ignore_geometry=True) as file:
        offsets, peaks = file.attributes(Field.offset)[:], file.trace.raw[:][:, 225]
    classes = np.unique(offsets)[:5]
    found = np.array([np.array_split(peaks[offsets == each], 5)[2].mean() for each in classes])
    np.testing.assert_allclose(found / found[0], trend(classes) / trend(classes[0]), rtol=0.05)
    assert len((tmp_path / "out/gains.csv").read_text().splitlines()) == 1 + 40 + 80
