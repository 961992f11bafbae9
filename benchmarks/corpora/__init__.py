"""Jobs on a whole corpus of web-sized pages, end to end, through the `nearsift` command."""
