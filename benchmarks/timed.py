"""Runs Python with the arguments after the first, and writes its seconds and peak bytes there.

A child's peak includes what its parent held at the fork, so the parent is this small process.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

began = time.perf_counter()
subprocess.run([sys.executable, "-W", "ignore", *sys.argv[2:]], check=True)
peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
Path(sys.argv[1]).write_text(f"{time.perf_counter() - began} {peak}")
