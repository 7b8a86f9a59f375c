"""Results for people and spreadsheets: short text, CSV and HTML."""
