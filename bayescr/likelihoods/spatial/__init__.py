"""Spatial capture-recapture: animals with fixed centres of activity, summed over a mask.

``building.py`` runs the steps. ``lattice.py`` lays out the mask, ``design.py`` gives each parameter
its rows, ``computing/`` evaluates the likelihood, and ``answers/`` holds what follows from a fit.
"""
