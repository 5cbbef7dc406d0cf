"""`bms fit`: from test logs to a cell file."""
