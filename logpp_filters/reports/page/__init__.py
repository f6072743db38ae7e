"""The HTML report of an analyzed/ directory."""
