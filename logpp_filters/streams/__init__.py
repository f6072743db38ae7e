"""Reading, writing, errors and progress. Knows nothing of logs."""
