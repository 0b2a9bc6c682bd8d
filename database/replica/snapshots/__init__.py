"""Collections in files of the data folder, which every process maps, and which SQL can remake.

A snapshot is one small file, `KEY.snapshot`, and the files in `KEY.arrays/` that it names. Those
never change once written. A save adds files for what is new, and publishes them all by a rename.
"""
