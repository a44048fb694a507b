"""The Fit: summaries, bands, predictions, ArviZ groups, storage, plots and the report."""
