"""The formats that store typed columns: NumPy and Parquet."""
