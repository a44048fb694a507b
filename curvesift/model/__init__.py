"""The NumPyro program, its families of responses, and how an engine reads a program."""
