"""Bring the rows that are to be predicted into the form of the fitted ones.

New data may name, align or cut its curves differently. `recipe.py` lists the steps that mend this,
and each of the other files has one or two of them.
"""
