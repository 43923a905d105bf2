"""The shared table reader: CSV, TSV, Excel and NumPy files as people save them."""
