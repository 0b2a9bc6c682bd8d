"""Users' files, as streams of points.

`sources` finds the files, and the reader of a format turns one into a `Table` of rows. `columns`
works out what the columns hold, and `conversion` makes each row a point or a reject. `points` does
all that for the files of one load.
"""
