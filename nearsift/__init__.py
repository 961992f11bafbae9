"""Find similar documents and sets, with exact Jaccard scores and durable writes."""

__version__ = "0.1.0"
__all__ = ["__version__"]
