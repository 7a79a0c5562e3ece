"""A trait that changes with time and is measured only at captures, such as a pathogen's load."""
