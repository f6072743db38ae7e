"""COUNTER's rules for usage: robots and tools, users, and double clicks."""
