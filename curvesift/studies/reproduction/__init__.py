"""Rerun the studies of da Cruz, de Souza and Sousa (arXiv:2603.07856), and compare the results."""
