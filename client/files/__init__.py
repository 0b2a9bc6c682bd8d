"""Users' files, as streams of points.

`sources` finds and opens the files, a reader for each format turns one into a `Table` of rows,
`columns` works out what the columns hold, and `points` turns the rows into points or rejects.
"""
