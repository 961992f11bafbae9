"""Collections in mapped files: opening, loading and searching them, beside Lance."""
