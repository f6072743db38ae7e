"""The base directory: its months, its ledger, and the commits that change them."""
