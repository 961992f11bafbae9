"""Reading users' files (JSON, CSV, Parquet, plain text and others) as documents.

The bulk route and the command line both use this package, through `reader.Reader`. Files are
streamed, so one may be larger than memory.

Of our own code, this package may import only `index.model`. It loads no kernel and no web
framework.
"""
