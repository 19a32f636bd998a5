"""Quantities that follow from a plan and its search problem.

budget      The smallest budget that reaches a gain.
curves      The gain as a function of the number of options, and of the budget.
simulation  The distribution of the realised gain, and the probability of a correct selection.
"""
