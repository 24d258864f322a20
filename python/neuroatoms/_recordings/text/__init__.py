"""Text exports: the table in a file, what each column is, and the clock."""

from .columns import read_text

__all__ = ["read_text"]
