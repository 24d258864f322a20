"""Text exports. All values are simulated."""

import contextlib

import neuroatoms as na
import numpy as np
import pytest
from helpers import PEAKS, assert_events, one_atom, train
from hypothesis import given, settings
from hypothesis import strategies as st
from neuroatoms._recordings.channels import DATA_TYPES
from neuroatoms._recordings.files import ReadOptions
from neuroatoms._recordings.text import read_text
from neuroatoms._recordings.triggers import read_markers
from numpy.testing import assert_array_equal


def read(content, **options):
    """The recording, and the samples of the columns that would be fitted."""
    found = read_text(content, "a", ReadOptions(**options))
    rows = [row for row, kind in enumerate(found.ch_types) if kind in DATA_TYPES]
    return found, found.trials[0].read(rows, 0, found.trials[0].n_times)


VALUES = np.round(np.random.default_rng(0).standard_normal((2, 20)), 4)


def table(header="", separator=",", time=False, end="\n", decimal="."):
    rows = np.vstack([np.arange(20) / 250, VALUES] if time else VALUES).T
    lines = [separator.join(f"{value:.4f}".replace(".", decimal) for value in row) for row in rows]
    return end.join([header, *lines, ""])


@pytest.mark.parametrize(
    ("content", "names", "sfreq"),
    [
        (table().encode(), None, None),
        (table("rate,250,Hz\n0,1").encode(), ["0", "1"], 250),
        (table("time,1,2", time=True).encode(), ["1", "2"], 250),
        (table("a,b", end=",note\n").encode(), ["a", "b"], None),
        (table("a,b,empty").encode(), ["a", "b"], None),
        (table("C3,C4", end="\r\n").encode("utf-8-sig"), ["C3", "C4"], None),
        (table("C3\tC4", "\t", end="\r").encode("utf-16"), ["C3", "C4"], None),
        (table("# C3 C4", "   ").encode(), ["C3", "C4"], None),
        (table("Zeit (s);µ1;µ2", ";", True, decimal=",").encode("cp1252"), ["µ1", "µ2"], 250),
        (table('exported today\n"time","a,b","c"', time=True).encode(), ["a,b", "c"], 250),
        (table(time=True).replace("-", "\u2212").encode(), None, 250),
        ("\n".join(",".join(map(str, row)) for row in VALUES).encode(), None, None),
    ],
)
def test_text_as_people_save_it(content, names, sfreq):
    found, samples = read(content)
    assert_array_equal(samples, VALUES)
    assert (found.ch_names, found.sfreq) == (names, sfreq)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("#DIV/0!,1.5" + table(), "line 1, column 1"),
        ("1.5,NA" + table(), "line 1, column 2"),
        (table("a,b") + "#N/A,1.5\n", "line 22, column 1"),
        (table("a,b") + "1\n", "line 22, column 2 holds no value"),
        (table("a,b") + "1,NA\n", "line 22, column 2"),
        ("1,5\n2,25\n3,75\n", "--decimal"),
        (table("time,a,b", time=True) + "9,1,1\n", "do not advance evenly"),
    ],
)
def test_doubtful_text_is_refused_with_the_remedy(text, message):
    with pytest.raises(ValueError, match=message):
        read(text.encode())


@settings(max_examples=1500)
@given(
    st.lists(
        st.sampled_from([*'01.,;\t \n\n"-e#', "time", "nan", "1e999", "2.5", "\0", "\r"]),
        max_size=40,
    ),
    st.sampled_from([None, "channels", "samples"]),
    st.sampled_from([None, ".", ","]),
)
def test_any_text_gives_finite_numbers_or_a_value_error(pieces, rows, decimal):
    with contextlib.suppress(ValueError):
        samples = read("".join(pieces).encode(), rows=rows, decimal=decimal)[1]
        assert samples.ndim == 2 and samples.size and np.isfinite(samples).all()


N = np.arange(2500)
A, B, NOISE = np.round(np.random.default_rng(1).standard_normal((3, len(N))), 3)
PULSES = 4 * (N % 1000 // 10 == 50)
JITTER = np.random.default_rng(2).uniform(0, 0.03, len(N))[N // 12]


def export(heading, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([heading, *rows]).encode()


def stamps(seconds):
    return [
        f"2020-01-01 23:59:{55 + t:06.3f}" if t < 5 else f"2020-01-02 00:00:{t - 5:06.3f}"
        for t in seconds
    ]


EXPORTS = {
    "minutes": export("Time (min),Fz,Cz", N / 15_000, A, B),
    "a row of units": export("time,Fz,Cz\nms,uV,uV", N * 4, A, B),
    "microseconds since 1970": export("timestamp,a,b", 1_700_000_000_000_000 + N * 4000, A, B),
    "dates across midnight": export("TimeStamp,RAW_TP9,RAW_AF7", stamps(N / 250), A, B),
    "packets": export("timestamps,a,b", 1.7e9 + N // 12 * 12 / 250 + JITTER, A, B),
    "a rate in kHz": export("Sampling frequency (kHz): 0.25\nFz,Cz", A, B),
    "an interval": export("Interval=\t4 ms\nChannelTitle=\ta\tb", N / 250, A, B, separator="\t"),
    "a counter and sensors": export(
        "%Sample Rate = 250 Hz\nn1,EXG 0,EXG 1,Accel X,AUX,Other,Other,ECG",
        *(N % 256, A, B, NOISE, NOISE, N * 0, N * 0, NOISE),
    ),
    "no names": export("%Number of channels = 2\n%Sample Rate = 250.0 Hz", N % 200, A, B, NOISE),
    "slow columns": export("fs=250\nx,y,engagement,Alpha_TP9", A, B, NOISE[N // 25], NOISE),
    "a repeated name": export("t,EEG,EEG", N / 250, A, B),
    "R's row names": export('fs: 250\n"a","b"', N + 1, A, B),
}


@pytest.mark.parametrize("layout", EXPORTS)
@pytest.mark.parametrize("given", [None, 250])
def test_an_export_gives_its_signal_and_its_rate(layout, given):
    found, samples = read(EXPORTS[layout], sfreq=given)
    assert_array_equal(samples, [A, B])
    assert found.sfreq == pytest.approx(250, rel=1e-3) and not found.trials[0].breaks
    assert (found.ch_names is None) == (layout == "no names")
    assert f"at {found.sfreq:g} Hz; the signal is" in found.notes[0].text


@pytest.mark.parametrize(
    ("name", "column", "label"),
    [
        ("Marker0", PULSES, "trigger 4"),
        ("cond", PULSES, "trigger 4"),
        ("Event", np.where(N % 1000 == 500, "4", ""), "trigger 4"),
        ("remark", np.where(PULSES, "eyes shut", ""), "eyes shut"),
    ],
)
def test_marker_columns_become_markers(name, column, label):
    found, samples = read(export(f"t,a,b,{name}", N / 250, A, B, column))
    assert_array_equal(samples, [A, B])
    assert read_markers(found, found.trials[0])[0] == [(2, label), (6, label)]


def test_a_file_of_nothing_but_ecg_is_fitted():
    assert_array_equal(read(export("t,ECG", N / 250, A))[1], [A])


def test_a_rate_that_contradicts_the_file_is_refused():
    for layout in ("minutes", "a rate in kHz", "packets"):
        with pytest.raises(ValueError, match="sfreq is 500"):
            read(EXPORTS[layout], sfreq=500)


def test_a_gap_in_the_time_column_counts_in_the_events_times(tmp_path):
    raw = train()
    kept = (raw.times < 20.3) | (raw.times >= 30)
    (tmp_path / "a.csv").write_bytes(
        export("time,a,b,c", raw.times[kept], *raw.get_data()[:, kept])
    )
    with pytest.warns(UserWarning, match="skips 1940 samples in 1 places"):
        model = one_atom().fit(na.find_recordings(tmp_path / "a.csv", decimal="."))
    assert_events(model, PEAKS[(PEAKS < 20.3) | (PEAKS > 30)])


@pytest.mark.parametrize(
    ("heading", "options", "sfreq"),
    [
        ("Accelerometer sampling rate: 50 Hz\nEEG sampling rate: 250 Hz", {"sfreq": 250}, 250),
        ("Original sampling rate: 1000 Hz\nDownsampled to: 250 Hz", {}, None),
        ("Sampling rate: 1,000 Hz", {}, 1000),
    ],
)
def test_a_heading_with_several_rates_is_not_guessed_at(heading, options, sfreq):
    with contextlib.nullcontext() if sfreq else pytest.raises(ValueError, match="1000 and 250 Hz"):
        assert read(table(f"{heading}\na,b").encode(), **options)[0].sfreq == sfreq


@pytest.mark.parametrize("period", [256, 10**6])
def test_a_counter_tells_of_lost_samples(period):
    kept = np.r_[:500, 600:2000]
    values = np.random.default_rng(0).standard_normal(2000)
    lines = ["Sample Index,C3", *(f"{row % period},{values[row]}" for row in kept)]
    found, samples = read("\n".join(lines).encode(), sfreq=250)
    assert found.trials[0].spans([0]) == [(0, 500), (600, 2000)]
    np.testing.assert_allclose(samples[0, kept], values[kept])


def test_columns_come_to_one_unit_and_days_to_seconds():
    rows = np.c_[45000 + np.arange(20) / 250 / 86400, VALUES[0] / 1000, VALUES[1], VALUES[1]]
    lines = ["time,Fp1 (mV),C3 (uV),C4 (uV)", *(",".join(map(str, row)) for row in rows)]
    found, samples = read("\n".join(lines).encode())
    np.testing.assert_allclose(samples[:2], VALUES)
    assert found.sfreq == pytest.approx(250, rel=1e-3)
