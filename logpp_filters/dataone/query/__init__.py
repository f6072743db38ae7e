"""The logsolr query language: parsed once, checked for the caller, and then answered."""
