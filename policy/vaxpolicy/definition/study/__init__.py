"""Study files: the questions to ask of a model."""
