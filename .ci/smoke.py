"""Runs the commands of an installed neuroatoms on simulated EEG, and checks what they find."""

import subprocess
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from neuroatoms import _simulation

with tempfile.TemporaryDirectory() as name:
    folder = Path(name) / "a folder, naïve"
    folder.mkdir()
    raw, (_, _, blinks) = _simulation.simulate(_simulation.eeg_info(), 120, seed=0)
    raw.save(folder / "a_raw.fif")
    for line in (
        "fit *_raw.fif --atoms auto --max-memory 1GB --out fit",
        "apply fit/model.npz a_raw.fif --out apply",
        "clean fit/model.npz a_raw.fif --remove blink --out clean.fif",
    ):
        subprocess.run([sys.executable, "-m", "neuroatoms", *line.split()], cwd=folder, check=True)
    found = pd.read_table(folder / "apply/detections.tsv").query("label == 'blink'")
    np.testing.assert_allclose(found["time"], blinks.times, atol=0.03)
    cleaned = mne.io.read_raw(folder / "clean.fif", verbose="error")
    assert cleaned.get_data("Fp1").max() < 0.5 * raw.get_data("Fp1").max()
