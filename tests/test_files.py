"""Files as labs have them."""

import contextlib
import os
import sys

import mne
import mne_bids
import neuroatoms as na
import numpy as np
import pytest
from helpers import QUICK, planted
from hypothesis import given, settings
from hypothesis import strategies as st
from neuroatoms._io.text import read_table
from numpy.testing import assert_allclose, assert_array_equal

SHORT = ("--atoms", 2, "--duration", 0.1)


@pytest.mark.parametrize(
    ("name", "n_channels", "options"),
    [
        ("eegmmidb/S003R03.edf", 64, ()),
        ("formats/MB0400FU.EDF", 21, ()),
        ("formats/scan41_short.cnt", 125, ()),
        ("formats/somMDYO-18av.ds", 144, ()),
        ("formats/test.bdf", 66, ()),
        ("formats/test.edf", 136, ()),
        ("formats/test.eeg", 26, ()),
        ("formats/test.sqd", 157, ()),
        ("meg/sample_audvis_raw.fif", 364, ()),
        ("meg/test-ave.fif.gz", 366, ()),
        ("lfp/ca1.npy", 1, ("--sfreq", 1250)),
        ("lfp/sample_data_2.npy", 1, ("--sfreq", 1000)),
        ("lfp/data_N2_spindles_15sec_200Hz.txt", 1, ("--sfreq", 200)),
    ],
)
def test_real_files_fit_on_their_data_channels(
    real_data, command, tmp_path, name, n_channels, options
):
    command("fit", real_data / name, *SHORT, *options, "--out", tmp_path)
    model = na.load(tmp_path / "model.npz")
    assert model.spatial_.shape == (2, n_channels) and len(model.events())
    assert not any(np.linalg.norm(channel["loc"][:3]) > 0.3 for channel in model.info_["chs"])


def atoms_of(path):
    return na.CDL(3, max_iter=3, random_state=0).fit(path).atoms_


def test_split_gzipped_and_exported_files_give_the_result_of_the_raw(raw, tmp_path):
    raw.save(tmp_path / "a_raw.fif.gz")
    parts = raw.save(tmp_path / "split_raw.fif", split_size="1.5MB")
    raw.export(tmp_path / "a.set")
    raw.export(tmp_path / "a.vhdr")
    assert len(parts) > 1
    for source in ["a_raw.fif.gz", "split_raw.fif", "a.set", "a.eeg"]:
        assert_allclose(atoms_of(tmp_path / source), atoms_of(raw), atol=2e-3)
    assert len(na.CDL(1, max_iter=1).fit(parts).activations_) == 1


def test_files_of_epochs_give_the_result_of_the_epochs(raw, tmp_path, command):
    epochs = mne.make_fixed_length_epochs(raw, 3, preload=True)
    epochs.save(tmp_path / "a-epo.fif")
    epochs.export(tmp_path / "a.set")
    for name in ["a-epo.fif", "a.set"]:
        assert_allclose(atoms_of(tmp_path / name), atoms_of(epochs), atol=2e-3)
        command("fit", tmp_path / name, *QUICK, "--out", tmp_path, "--overwrite")


def test_a_bids_data_set_brings_its_types_and_bad_channels(raw, tmp_path, command):
    raw.set_channel_types({"Fp1": "eog"}).info["bads"] = ["Cz"]
    path = mne_bids.BIDSPath("01", task="rest", root=tmp_path / "bids", datatype="eeg")
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)
    command("fit", tmp_path / "bids", *QUICK, "--out", tmp_path)
    assert set(raw.ch_names) - set(na.load(tmp_path / "model.npz").info_["ch_names"]) == {
        "Fp1",
        "Cz",
    }


def test_a_missing_reader_names_its_package(tmp_path, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "antio", None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(99))
    assert "pip install antio" in command("fit", tmp_path / "a.cnt", "--out", tmp_path, fails=True)


def test_unreadable_files_get_one_clear_line(raw, tmp_path, command):
    def error(name):
        return command("fit", tmp_path / name, "--out", tmp_path / "out", fails=True)

    assert "does not exist" in error("absent.edf")
    for name in ["a.edf", "a.fif", "a.vhdr", "a.set", "a.npy", "a.csv", "a.docx"]:
        (tmp_path / name).write_bytes(b"\1junk" * 50)
        assert f"cannot read {tmp_path / name}" in error(name)
    raw.save(tmp_path / "cut_raw.fif")
    os.truncate(tmp_path / "cut_raw.fif", 700_001)
    assert "truncated" in error("cut_raw.fif")
    raw.export(tmp_path / "cut.edf")
    os.truncate(tmp_path / "cut.edf", 300_000)
    with pytest.warns(UserWarning, match="cut.edf seems truncated"):
        na.CDL(1, max_iter=1).fit(tmp_path / "cut.edf")


def test_arrays_need_a_rate_and_the_right_way_round(tmp_path, command):
    X = planted()[0][0]
    np.save(tmp_path / "a.npy", X)
    np.save(tmp_path / "turned.npy", X.T.astype(">f8"))
    fit = ("fit", *QUICK, "--overwrite", "--out", tmp_path)
    assert "--sfreq" in command(*fit, tmp_path / "a.npy", fails=True)
    assert "--rows samples" in command(*fit, tmp_path / "turned.npy", "--sfreq", 100, fails=True)
    command(*fit, tmp_path / "a.npy", "--sfreq", 100)
    expected = na.load(tmp_path / "model.npz").atoms_
    command(*fit, tmp_path / "turned.npy", "--sfreq", 100, "--rows", "samples")
    assert_array_equal(na.load(tmp_path / "model.npz").atoms_, expected)


VALUES = np.round(np.random.default_rng(0).standard_normal((2, 20)), 4)


def table(header="", separator=",", time=False, end="\n", decimal="."):
    rows = np.vstack([np.arange(20) / 250, VALUES] if time else VALUES).T
    lines = [separator.join(f"{value:.4f}".replace(".", decimal) for value in row) for row in rows]
    return end.join([header, *lines, ""])


@pytest.mark.parametrize(
    ("content", "names", "sfreq"),
    [
        (table().encode(), None, None),
        (table("rate,250,Hz\n0,1").encode(), ["0", "1"], None),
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
    found = read_table(content)
    assert_array_equal(found.samples, VALUES)
    assert (found.ch_names, found.sfreq) == (names, sfreq)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("#DIV/0!,1.5" + table(), "line 1, column 1"),
        ("1.5,NA" + table(), "line 1, column 2"),
        (table("a,b") + "#N/A,1.5\n", "line 22, column 1"),
        (table("a,b") + "1\n", "line 22 has 1 values"),
        (table("a,b") + "1,NA\n", "line 22, column 2"),
        ("1,5\n2,25\n3,75\n", "--decimal"),
        (table("time,a,b", time=True) + "9,1,1\n", "do not advance evenly"),
    ],
)
def test_doubtful_text_is_refused_with_the_remedy(text, message):
    with pytest.raises(ValueError, match=message):
        read_table(text.encode())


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
        samples = read_table("".join(pieces).encode(), rows, decimal).samples
        assert samples.ndim == 2 and samples.size and np.isfinite(samples).all()
