"""The default engine: inclusion probabilities by closed-form steps. Start with `engine.py`."""
