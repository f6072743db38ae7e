"""Tallying and merging counts, and their shapes: chunks, tables and buckets."""
