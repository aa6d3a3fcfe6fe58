"""Independent answers to check jaxrel against, in NumPy alone.

`fleet` simulates a fleet under a calendar, `rules` prices a replacement rule by simulation, and
`programme` finds the best rule and the best fixed interval by dynamic programming. None of them
imports jaxrel.
"""
