"""COUNTER's rules for usage: robots and tools, users, double clicks, sessions and reports."""
