"""What a user is shown: the CSV files, the terminal's summary and the page."""
