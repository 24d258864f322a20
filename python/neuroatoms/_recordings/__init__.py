"""From what users hand over (files, BIDS, text, MNE objects, arrays) to a `Recording`."""
