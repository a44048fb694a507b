"""Bases, scaling, the Design and its sufficient statistics."""
