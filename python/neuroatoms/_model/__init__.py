"""The fitted model: how it is learnt, and how it is stored."""
