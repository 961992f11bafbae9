"""A file for each command. A command parses its arguments, calls a job, and prints the result.

It imports its job when it runs, so that no command waits for the libraries of another.
"""
