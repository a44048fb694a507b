"""Choose the design that a program is fitted on."""
