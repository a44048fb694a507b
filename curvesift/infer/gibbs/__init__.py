"""The collapsed Gibbs sampler, which checks VEM, and its steps for the windows of a curve."""
