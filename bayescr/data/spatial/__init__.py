"""The detections of a spatial study, with the places of its detectors."""
