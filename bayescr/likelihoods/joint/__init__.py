"""The likelihood of several models that share parameters."""
