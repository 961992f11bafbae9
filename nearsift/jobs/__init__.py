"""Jobs that read files into a `Database`, whether that is a directory or a server.

They may import the Python API and `index`. They neither parse arguments nor print.
"""
