"""Choose the design that a program is fitted on. Start with `chooser.py`, then `loop.py`."""
