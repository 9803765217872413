"""What every format shares: unpacking, encodings, tables, dates and safe writing."""
