"""The mean-field algorithm of da Cruz, de Souza and Sousa (arXiv:2603.07856), "the paper"."""
