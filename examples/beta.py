"""Do missed taps follow more beta events than felt ones, as Shin et al. (2017) found?

The folder holds their prestim_humandetection_600hzMEG_subject*.mat: one second of MEG from
somatosensory cortex before each of 200 faint taps.
"""

import argparse
from pathlib import Path

import mne
import neuroatoms as na
import numpy as np
from scipy.io import loadmat
from scipy.stats import wilcoxon

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
differences = []
for path in sorted(parser.parse_args().folder.glob("*.mat")):
    stored = loadmat(path, squeeze_me=True)
    is_felt = stored["YorN"] == 1
    info = mne.create_info(["S1"], 600, "mag")
    epochs = mne.EpochsArray(stored["prestim_raw_yes_no"][:, None], info, tmin=-1, verbose="error")
    # A beta event lasts about three cycles.
    model = na.CDL("auto", atom_duration=0.2, preprocess=True, random_state=0).fit(epochs)
    beta = np.flatnonzero(model.summary()["peak_frequency"].between(13, 30))
    if not len(beta):
        print(f"{path.stem}: no reliable beta atom")
        continue
    counts = np.bincount(model.detect().query("atom in @beta")["trial"], minlength=len(is_felt))
    missed, felt = counts[~is_felt].mean(), counts[is_felt].mean()
    print(
        f"{path.stem}: {missed:.2f} beta events before a missed tap, {felt:.2f} before a felt one"
    )
    differences.append(missed - felt)

if differences:
    more = f"{sum(own > 0 for own in differences)} of {len(differences)}"
    print(f"More before missed taps in {more} people; p = {wilcoxon(differences).pvalue:.3f}")
