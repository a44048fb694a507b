"""The Dataset contract, file readers and public data sets."""
