"""A log's events, from reading the log to storing the events in their months.

reading.py stages a log's events. balance.py plans what the months must add and take off, so that
they hold the lines that should count. changes.py carries out the plan, with processed.py.
"""
