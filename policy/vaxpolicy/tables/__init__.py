"""Users' spreadsheets as typed columns. Nothing here knows of epidemics."""
