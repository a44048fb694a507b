"""Choose the design that a program is fitted on, before any engine computes the final posterior.

The choices are each term's set of columns, which further terms to add, and the response's group,
transform and tails. `chooser.py` is the entry point. `loop.py` is the search, and most other files
either propose changes to it or judge them.
"""
