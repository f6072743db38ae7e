"""The history of HathiTrust's catalog records, and the redirects that follow from it."""

from logpp_filters.hathi.dumps import DumpReport
from logpp_filters.hathi.history import History
from logpp_filters.hathi.monthly import update_base

__all__ = ["DumpReport", "History", "update_base"]
