"""From recordings to the segments that Rust reads: picks, band, rate, reference, good spans."""
