"""Predictions for new rows, and their scores."""
