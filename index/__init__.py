"""Collections: bucket tables, exact rerank and their SQLite record. Knows no HTTP."""
