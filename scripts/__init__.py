"""The table and figures of Zuk and Kirszenblat (2023). Run `python -m scripts`."""
