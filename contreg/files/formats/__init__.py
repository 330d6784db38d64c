"""The formats that are no plain text table: workbooks, and the files of instruments."""
