"""From a model to answers: the atoms' table, dipoles, annotations, and cleaned recordings."""
