"""Reading CSV files and workbooks, and times as people spell them."""
