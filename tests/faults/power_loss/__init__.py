"""The parts of the power-loss test.

`workloads.py` runs the real store in a process that has `recorder.c` preloaded. The recorder writes
a trace of all changes to files. `disk.py` replays the trace, and gives what a power loss could
leave at any point of it.
"""
