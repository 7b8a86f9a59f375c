"""A Pyomo model read once into patterns, for the Ipopt and Bonmin of the CasADi wheel.

The objective and each row are a constant, a linear part, and a sum of nonlinear terms that have few
variables each: they are partially separable (Griewank and Toint, 1982). In a model of many steps
most terms are the same formula on other variables and numbers. Such a formula is a *pattern*. Its
derivatives are built once and evaluated for all its uses, as in ExaModels (Shin, Pacaud and
Anitescu, 2024). The patterns are found in the expressions, so a user's additions are no special
case.

Params, fixed variables, bounds and the start are only numbers to the patterns. A model in which no
more has changed is neither read nor differentiated again.

    data       the numbers, and how to get their present values
    graph      Pyomo's expressions as nodes
    grouping   the nodes split into terms, and like terms gathered
    structure  the result, which is all that the child process imports
    reading    a whole model, and whether its last reading still holds
"""
