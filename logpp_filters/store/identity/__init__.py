"""Which lines count: each line once, whatever files it came in.

rule.py is the rule for copies, as a pure function, and judging.py applies it to the book. Before
that, entering.py and versions.py tell whether a file holds a known log, or a new version of a log.
keys.py, matching.py and ends.py find the lines that logs share.
"""
