from logpp_filters.counts.pure import Counts as Counts
from logpp_filters.counts.pure import Merge as Merge
from logpp_filters.counts.pure import add as add
from logpp_filters.counts.pure import day_runs as day_runs
from logpp_filters.counts.pure import from_chunks as from_chunks
from logpp_filters.counts.pure import rows_above as rows_above
from logpp_filters.counts.pure import to_chunks as to_chunks
