"""Operating models as labelled Datasets, which users make, edit and step."""
