"""Where two features meet: policies, beliefs, downtime, discounting, risk, plans and transforms.

`reference` and `simulation` are in NumPy and SciPy, and share no code with jaxrel.
"""
