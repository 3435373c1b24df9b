"""A module or folder for each verb: options in, an answer out."""
