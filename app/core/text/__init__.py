"""Reading and writing text: addresses, dates, numbers, CSV and translations."""
