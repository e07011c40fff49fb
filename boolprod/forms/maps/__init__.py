"""Reading forms off an index map."""
