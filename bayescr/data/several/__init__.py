"""The data of models that join several studies."""
