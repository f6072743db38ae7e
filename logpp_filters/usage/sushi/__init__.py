"""Screened events to the dataset and resolution reports that DataCite's hub takes."""
