"""Each month's counts: tallying events into sorted runs, merging runs into shards, and reading."""
