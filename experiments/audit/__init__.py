"""No silent wrong answer: random fits and policy problems against a brute-force search.

Only `fits` and `decisions` import jaxrel. The other modules are the reference, in NumPy and SciPy.
"""
