"""Which lines count: each line once, whatever files it came in.

In the order of `decide`: entering.py tells known logs from new logs. versions.py finds what a new
log is to the known logs, and admitting.py puts it in the book or holds it back. forgetting.py marks
the forgotten lines, and copies.py the copies. keys.py, matching.py and fragments.py find the lines
that logs share.
"""
