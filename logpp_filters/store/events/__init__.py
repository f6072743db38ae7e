"""A log's events. reading.py stages them as pieces, and pieces.py writes and reads a piece."""
