"""Users' files as documents, for the bulk route and the command line alike.

Everything streams, and nothing here loads a kernel or the web framework.
"""
