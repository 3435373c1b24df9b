"""Model files, study files and tables, read into checked, frozen objects."""
