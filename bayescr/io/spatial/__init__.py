"""Read the detections, the detectors and the habitat of a spatial study, and write its maps."""
