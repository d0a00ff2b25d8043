"""Checks for the authors of models."""

from gsmtree.testing._check import ModelCheckError, check_model

__all__ = ["ModelCheckError", "check_model"]
