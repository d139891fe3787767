"""The same estimators, built from other libraries. Nothing here imports the product.

A module's ``prepare(problem)`` does what a user would do once, and returns a function that works
through the whole record and gives the mean after each sample. ``NAME.txt`` lists the packages of
the environment ``benchmarks/.envs/NAME``, which ``make bench`` creates.
"""
