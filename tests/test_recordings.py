"""MNE objects: channels, bad spans and clocks."""

from datetime import UTC, datetime
from fractions import Fraction

import mne
import neuroatoms as na
import numpy as np
import pytest
from helpers import QUICK, read_tsv
from neuroatoms import _simulation
from neuroatoms._io import channels, preprocess
from neuroatoms._io.recording import from_array
from numpy.testing import assert_allclose, assert_array_equal

DATE = datetime(2020, 1, 1, tzinfo=UTC)
PEAKS = np.arange(1.0, 59, 0.73)


def train(sfreq=200, first_samp=0, date=None):
    """Sharp events that peak `PEAKS` seconds after the first sample."""
    t = (np.arange(60 * sfreq) / sfreq - PEAKS[:, None]) / 0.025
    wave = ((1 - t**2) * np.exp(-(t**2) / 2)).sum(axis=0)
    samples = np.outer([1, 0.5, -0.7], wave) + 0.02 * np.random.default_rng(0).standard_normal(
        (3, len(wave))
    )
    info = mne.create_info(["C3", "Cz", "C4"], sfreq, "eeg").set_meas_date(date)
    return mne.io.RawArray(1e-5 * samples, info, first_samp)


def one_atom():
    return na.CDL(1, atom_duration=0.25, random_state=0)


@pytest.mark.parametrize("date", [None, DATE])
def test_events_keep_the_clock_through_cropping_and_bad_spans(date):
    raw = train(first_samp=1234, date=date)
    raw.set_annotations(mne.Annotations([20.3], [9.7], ["BAD_moved"]))
    raw[:, 4100:5900] = np.nan
    raw.crop(tmin=4.9)
    model = one_atom().fit(raw)
    kept = PEAKS[(PEAKS > 5.1) & ((PEAKS < 20) | (PEAKS > 30.1))]
    assert_allclose(model.events()["time"], kept + 1234 / 200, atol=0.006)
    assert_allclose(model.events()["sample"], 200 * kept + 1234, atol=1)
    found, _ = mne.events_from_annotations(
        raw.set_annotations(raw.annotations + model.to_annotations(raw))
    )
    assert_array_equal(found[:, 0], model.events()["sample"])


def test_events_keep_the_clock_through_epoching_and_decimation():
    raw = train(400, first_samp=500).filter(None, 60)
    onsets = np.c_[
        np.rint(400 * PEAKS[::2]).astype(int) + 480, np.zeros((40, 1), int), np.ones(40, int)
    ]
    epochs = mne.Epochs(raw, onsets, tmin=-0.2, tmax=0.4, baseline=None, decim=2)
    assert_allclose(one_atom().fit(epochs).events()["sample"], 400 * PEAKS[::2] + 500, atol=2)


def test_events_keep_the_clock_through_resampling(command, tmp_path):
    train(1000, first_samp=7000).save(tmp_path / "a_raw.fif")
    said = command(
        "fit", tmp_path / "a_raw.fif", "--atoms", 1, "--duration", 0.25, "--out", tmp_path
    )
    assert "resampled from 1000 to 150 Hz" in said and "filtered 2-45 Hz" in said
    train(512).save(tmp_path / "b_raw.fif")
    command("apply", tmp_path / "model.npz", tmp_path / "b_raw.fif", "--out", tmp_path / "b")
    for folder, rate, first in [(tmp_path, 1000, 7), (tmp_path / "b", 512, 0)]:
        events = read_tsv(folder / "events.tsv")
        assert_allclose([float(event["time"]) for event in events], PEAKS + first, atol=0.007)
        assert_allclose(
            [int(event["sample"]) / rate for event in events], PEAKS + first, atol=0.008
        )


def test_no_atom_straddles_a_join():
    joined = mne.concatenate_raws([train().crop(0, PEAKS[20]), train().crop(PEAKS[30])])
    join, starts = round(200 * PEAKS[20]) + 1, one_atom().fit(joined).activations_[0].indices
    assert len(starts) and not np.any((starts < join) & (starts + 50 > join))


def test_bad_flat_and_other_channels_are_left_out(raw):
    raw.rename_channels({"O2": "ECG1", "O1": "EEG VEOG"}).info["bads"] = ["F3"]
    raw["Cz"] = 1.0
    before = raw.get_data()
    with pytest.warns(UserWarning, match="flat: channel 'Cz'"):
        model = na.CDL(2, max_iter=2).fit(raw)
    assert set(raw.ch_names) - set(model.info_["ch_names"]) == {"ECG1", "EEG VEOG", "F3", "Cz"}
    assert_array_equal(raw.get_data(), before)


def test_recordings_are_aligned_by_name_or_refused(raw, model):
    shuffled = raw.copy().reorder_channels(raw.ch_names[::-1]).rename_channels(str.upper)
    assert_array_equal(model.events(shuffled), model.events(raw))
    same, mixed = (
        na.CDL(2, max_iter=2, random_state=0).fit([raw, other]) for other in (raw, shuffled)
    )
    assert_array_equal(mixed.atoms_, same.atoms_)
    shuffled.info["bads"] = ["CZ"]
    assert "Cz" not in na.CDL(2, max_iter=2).fit([raw, shuffled]).info_["ch_names"]
    for other, message in [
        (raw.copy().drop_channels("C3"), "'C3'"),
        (raw.copy().resample(100), "100 Hz"),
    ]:
        with pytest.raises(ValueError, match=message):
            na.CDL(2).fit([raw, other])
        with pytest.raises(ValueError, match=message):
            model.transform(other)
    with pytest.raises(ValueError, match=r"bad in X: 'Cz'"):
        model.transform(shuffled)


def test_the_units_of_a_sensor_type_do_not_matter(raw):
    raw.set_channel_types(dict.fromkeys(raw.ch_names[:10], "mag"), on_unit_change="ignore")
    tesla = raw.copy().apply_function(lambda x: 1e-8 * x, "mag")
    first, second = (na.CDL(3, random_state=0).fit(own).temporal_ for own in (raw, tesla))
    assert_allclose(second, first, atol=1e-4)


def test_whitening_stays_within_the_rank(raw):
    model = na.CDL(3, random_state=0).fit(raw.set_eeg_reference(projection=True).apply_proj())
    assert_allclose(model.spatial_.sum(axis=1), 0, atol=1e-8)
    assert len(model._fitted.arrays["projection"]) == 31 and model.info_["projs"][0]["active"]


@pytest.mark.parametrize("label", ["Fp2.", "FP2", "EEG Fp2-Ref", "eeg fp2-LE", " Fp2 "])
def test_labels_name_their_electrode(label):
    assert channels.electrode(label) == "Fp2"


def test_blocks_leave_no_trace_and_the_filter_is_mnes(monkeypatch):
    samples = np.random.default_rng(0).standard_normal((2, 9000))

    def run(pipeline):
        return np.hstack(
            [b for _, b in pipeline.blocks(from_array(samples, "", 1).trials[0], (0, 9000))]
        )

    filtering = preprocess.Pipeline([0, 1], band=(2, 45), sfreq=150)
    assert_allclose(run(filtering), mne.filter.filter_data(samples, 150, 2, 45), atol=0.01)
    resampling = preprocess.Pipeline([0, 1], Fraction(3, 5), (2, 45), 150, (0, 1))
    whole = run(resampling)
    monkeypatch.setattr(preprocess, "BLOCK_VALUES", 100)
    assert_allclose(run(resampling), whole, atol=1e-12)


def test_remove_subtracts_one_source_and_leaves_the_rest(raw, model, simulated):
    blink, before = simulated[1][2], raw.get_data()
    atom, _, _ = _simulation.recovery(blink, model.spatial_, model.temporal_)
    cleaned = model.remove(raw, [atom])
    taken = before - cleaned.get_data()
    assert_array_equal(raw.get_data(), before)
    assert np.linalg.matrix_rank(taken, 1e-9 * np.abs(taken).max()) == 1
    assert np.mean(np.all(taken == 0, axis=0)) > 0.2
    assert np.ptp(cleaned.get_data("Fp1")) < 0.5 * np.ptp(before[0])
    epochs = mne.make_fixed_length_epochs(raw, 10, preload=True)
    assert np.ptp(model.remove(epochs, [atom]).get_data("Fp1")) < np.ptp(epochs.get_data("Fp1"))
    with pytest.raises(ValueError, match="between 0 and 2"):
        model.remove(raw, [3])


@pytest.mark.parametrize("name", ["clean_raw.fif", "clean.edf", "clean.vhdr"])
def test_clean_writes_the_recording_at_its_own_rate(command, tmp_path, name):
    raw = train(500)
    raw.save(tmp_path / "a_raw.fif")
    command("fit", tmp_path / "a_raw.fif", "--atoms", 1, "--out", tmp_path)
    command(
        "clean",
        tmp_path / "model.npz",
        tmp_path / "a_raw.fif",
        "--remove",
        0,
        "--out",
        tmp_path / name,
    )
    cleaned = mne.io.read_raw(tmp_path / name).get_data()
    assert cleaned.shape == (3, 30_000) and cleaned.std() < 0.2 * raw.get_data().std()


def test_picks_and_the_reference_are_said_and_stored(raw, command, tmp_path):
    raw.save(tmp_path / "a_raw.fif")
    picks = ["Fp1", "C3", "c4", "O1", "O2"]
    said = command(
        "fit", tmp_path / "a_raw.fif", "--picks", *picks, "--band", 1, 30, *QUICK, "--out", tmp_path
    )
    model = na.load(tmp_path / "model.npz")
    assert "average reference over 5" in said and "filtered 1-30 Hz" in said
    assert (model.info_["highpass"], model.info_["lowpass"]) == (1, 30)
    assert_allclose(model.spatial_.sum(axis=1), 0, atol=1e-6)
    assert abs(len(model.events(raw)) - len(model.events())) <= 2
