"""Finding the records of a corpus that hold most of an item, such as an exam's question.

A record *holds* an item if it has at least the threshold's share of the item's elements. The items
are indexed in inverted lists, and the corpus streams past them. Nothing is missed.
"""
