"""A log's events, from reading them to having them in the months.

reading.py stages a log's events. balance.py plans what the months must add and take off, so that
they hold the lines that should count. changes.py carries that out, with processed.py.
"""
