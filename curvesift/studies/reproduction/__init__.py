"""Rerun the paper's studies, and set its tables beside ours."""
