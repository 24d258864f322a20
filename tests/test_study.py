"""Conditions for one person, and groups across people. All signals are simulated."""

import mne
import mne_bids
import neuroatoms as na
import numpy as np
import pandas as pd
import pytest
from neuroatoms import _native, _simulation
from neuroatoms._records import Block

from benchmarks.calibration import noise
from benchmarks.validation import with_markers_shifted

TESTS = ["p_rate", "p_amplitude", "p_latency"]


def with_spikes(times, sizes=1.0):
    raw = noise("white", 4, 300, 0)
    course = sizes * np.exp(-(((raw.times[:, None] - times) / 0.02) ** 2))
    raw._data += 1e-4 * np.outer([1, -1, 0.5, 0.2], course.sum(axis=1))
    return raw


def fit(X):
    return na.CDL("auto", random_state=0).fit(X)


def test_counts_are_those_of_a_plain_turn():
    cells = np.repeat([0, 1, 2], 4).astype(np.uint8)
    block = Block(cells, 10, np.array([0, 3, 9]), np.array([0, 1, 1]), np.array([1.0, 2, 4]), False)
    totals = _native.rearranged_counts([block], [0, 2], 3, (200, 0), None)

    def turned(turn):
        expected = np.zeros((2, 3, 2))
        for place, family, size in zip(block.place, block.family, block.size, strict=True):
            expected[family, cells[(place + turn) % 10 + 2 * family]] += 1, size
        return expected.tobytes()

    assert totals[0].tobytes() == turned(0)
    assert {own.tobytes() for own in totals} == set(map(turned, range(10)))


def test_only_mu_pauses_during_movement():
    model = fit(_simulation.simulate(_simulation.eeg_info(), 120, seed=1)[0])
    table = model.conditions().set_index("label")
    assert table["p_rate"]["brain alpha"] < 0.01 and table["rate"]["brain alpha"] < 0.3
    assert table["rate_against"]["brain alpha"] == pytest.approx(1.1, abs=0.15)
    assert not (table.loc[["blink", "heart"], TESTS] < 0.05).any(axis=None)
    assert "is rarer in move than in baseline" in model.report()
    with pytest.raises(ValueError, match=r"no marker 'rest'.*'move'"):
        model.conditions("rest")


def test_a_latency_comes_back_and_shifted_markers_show_nothing():
    rng = np.random.default_rng(0)
    marks = np.cumsum(rng.uniform(2, 4, 90))
    times = np.r_[marks + 0.3 + 0.03 * rng.standard_normal(90), marks + 1.2 + 0.6 * rng.random(90)]
    raw = with_spikes(times).set_annotations(mne.Annotations(marks, 0, "tone"))
    model, epochs = fit(raw), mne.Epochs(raw, tmin=-0.8, tmax=1.2, baseline=None)
    for own in (model, fit(epochs)):
        (row,) = own.conditions().itertuples()
        assert row.p_latency < 0.01 and row.latency == pytest.approx(0.3, abs=0.02)
        assert row.spread == pytest.approx(0.03, abs=0.012)
    shifted = (with_markers_shifted(model, seed).conditions() for seed in range(40))
    assert sum((own[TESTS] <= 0.05).any(axis=None) for own in shifted) <= 5


def test_conditions_are_compared_in_rate_and_size():
    starts, rng = np.arange(2, 296, 3.0), np.random.default_rng(0)
    is_b = rng.random(len(starts)) < 0.5
    times = np.r_[
        starts + rng.uniform(0.4, 1, len(starts)), starts[is_b] + rng.uniform(1.6, 2.4, is_b.sum())
    ]
    raw = with_spikes(times, np.r_[1 + 0.5 * is_b, np.full(is_b.sum(), 1.5)])
    raw.set_annotations(mne.Annotations(starts, 3, np.where(is_b, "b", "a")))
    for X in (raw, mne.Epochs(raw, tmin=0, tmax=2.9, baseline=None)):
        (row,) = fit(X).conditions().query("against == 'a'").itertuples()
        assert (row.condition, max(row.p_rate, row.p_amplitude) < 0.01) == ("b", True)
        assert row.rate / row.rate_against == pytest.approx(2, rel=0.1)
        assert row.amplitude / row.amplitude_against == pytest.approx(1.5, rel=0.1)


def test_a_search_from_given_atoms_keeps_only_what_is_there(raw, model):
    nowhere = np.random.default_rng(0).standard_normal((1, 32 + 75))
    start = np.r_[model.spatial_[2:], nowhere[:, :32]], np.r_[model.temporal_[2:], nowhere[:, 32:]]
    assert "brain alpha" in na.CDL("auto", init=start, random_state=0).fit(raw).labels_
    with pytest.warns(UserWarning, match="nothing was found"):
        na.CDL("auto", init=start, random_state=0).fit(noise("pink", 32, 60, 0).get_data())


def test_a_cohort_gives_named_groups_a_tidy_table_and_a_test(command, tmp_path):
    root, out = tmp_path / "bids", tmp_path / "out"
    for person in range(7):
        raw = _simulation.simulate(_simulation.eeg_info(), 60, person, variation=1)[0]
        raw.info["subject_info"] = {"sex": 1 + person % 2}
        path = mne_bids.BIDSPath(f"{person}", task="move", root=root, datatype="eeg")
        mne_bids.write_raw_bids(raw, path, allow_preload=True, format="BrainVision")
    command("cohort", root, "--atoms", "auto", "--out", out)
    table, tests = (pd.read_csv(out / name, sep="\t") for name in ("groups.tsv", "group_tests.tsv"))
    sizes = table.groupby("name")["subject"].nunique()
    assert sizes.to_dict() == {"blink": 7, "heart": 7, "left sensorimotor alpha": 7}
    assert list(table.groupby("subject")["sex"].first()) == list("MFMFMFM")
    assert table["dipole_gof"].notna().all()
    (changed,) = tests.query("p_value < 0.02").itertuples()
    assert (changed.name, changed.condition, changed.n_rarer) == (
        "left sensorimotor alpha",
        "move",
        7,
    )
    assert (out / "subjects/sub-3/report.html").exists()


def test_a_person_who_lacks_a_group_is_searched_again(tmp_path):
    for person in range(3):
        _simulation.simulate(_simulation.eeg_info(), 60, person, variation=1)[0].save(
            tmp_path / f"{person}_raw.fif"
        )
    files, settings = sorted(tmp_path.glob("*.fif")), na.CDL("auto", random_state=0)
    na.fit_cohort(files, tmp_path, model=settings)
    # One person's fit is replaced by one that is too small for all three sources.
    na.CDL(2, preprocess=True, random_state=0).fit(files[2]).save(
        tmp_path / "subjects/2_raw/model.npz"
    )
    rows = na.fit_cohort(files, tmp_path, model=settings).groups.drop_duplicates(
        ["group", "subject"]
    )
    assert len(rows) == 9 and list(rows["subject"][rows["found"] == "guided"]) == ["2_raw"]
