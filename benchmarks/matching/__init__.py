"""`nearsift match` beside rapidfuzz and string-grouper: its quality, its speed and its memory."""
