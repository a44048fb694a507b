"""Terms: the blocks of columns that a covariate owns. A file for each kind of expansion."""
