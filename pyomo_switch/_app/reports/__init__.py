"""Results for people and spreadsheets: tables, CSV and HTML."""
