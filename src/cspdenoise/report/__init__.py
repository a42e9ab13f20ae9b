"""Scores, and reports as JSON, CSV and HTML."""
