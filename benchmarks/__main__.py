"""Speed and agreement with other tools, scaling, recovery, and false alarms."""

import argparse
from pathlib import Path

from . import (
    agreement,
    calibration,
    channels,
    command,
    convergence,
    growth,
    race,
    recovery,
    scaling,
    suite,
)
from .common import RESULTS, Setup

PARTS = {
    "command": command.run,
    "race": race.run,
    "growth": growth.run,
    "convergence": convergence.run,
    "channels": channels.run,
    "scaling": scaling.run,
    "agreement": agreement.run,
    "suite": suite.run,
    "recovery": recovery.run,
    "calibration": calibration.run,
}

parser = argparse.ArgumentParser(prog="make bench", description=__doc__)
parser.add_argument(
    "--recording", type=Path, nargs="+", help="time on these (default: simulated EEG)"
)
parser.add_argument("--cap", type=float, default=15, help="seconds allowed to each run of a peer")
parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
arguments = parser.parse_args()

RESULTS.mkdir(exist_ok=True)
for name in arguments.only:
    text = PARTS[name](Setup(tuple(arguments.recording or ()), arguments.cap))
    (RESULTS / f"{name}.md").write_text(text + "\n", encoding="utf-8")
    print(f"## {name}\n\n{text}\n", flush=True)
print(f"Tables and plots are in {RESULTS}")
