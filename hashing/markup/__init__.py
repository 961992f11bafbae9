"""HTML: the text that a page shows, and where that text stands in the page.

selectolax does the parsing. It is imported when the first page is read.
"""
