"""The processing rules of the COUNTER Code of Practice for Research Data."""
