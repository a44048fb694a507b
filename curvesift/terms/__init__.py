"""Turn covariates, and the times and labels of the rows, into blocks of a design matrix.

This package takes a `Table` of checked rows from `data/`, and hands a `Design` to the model. A
block of columns that is in the model or out of it as a whole is called a term. Start with `term.py`
for what a term is, `prepare.py` for how designs are built, and `design.py` for the result.
"""
