"""Unix filters for the logs and dumps of scholarly infrastructure."""

__version__ = "1.0.0"
