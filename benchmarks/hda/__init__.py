"""Heterogeneous domain adaptation on Office-31."""
