"""Bringing new rows into the form of the fitted ones. `recipe.py` lists the steps."""
