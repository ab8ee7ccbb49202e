"""From a CSV, TSV or xlsx file to a `Recording`."""
