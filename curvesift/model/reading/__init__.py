"""Read the priors and the likelihood out of a NumPyro program, and check that reading.

VEM and Gibbs do not run the program. They work from a `Prior`, which `reader.py` fills in from one
run of it. `verification.py` then checks that `Prior` against the program at many other values.
"""
