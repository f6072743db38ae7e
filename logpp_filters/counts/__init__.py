"""Counting and adding up, and the shapes that counts are written in.

counts    rows of KEY, PERIOD and COUNT between tabs (counting.py)
chunks    a key on a line of its own, then its PERIOD,COUNT lines (chunks.py)
tables    CSV with a row for each period and a column for each key (tables.py)
buckets   small files of chunks, for a web site (buckets.py)

The work on each line is done in C, or by its twin in Python. engine.py chooses between them.
"""
