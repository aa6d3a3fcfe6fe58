"""Intensities, repair effects, links and processes; their likelihood and simulation."""
