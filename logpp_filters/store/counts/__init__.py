"""Each month's counts: tallying events into runs, merging runs into shards, and reading those."""
