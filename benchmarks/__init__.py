"""Speed and recall, measured on a file of your choice. See docs/performance.md."""
