"""What all steps share: a table, the meaning of its cells, and the roles of its columns."""
