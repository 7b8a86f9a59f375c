"""What the columns of the arrays mean, for the compiled loops and their callers alike.

A problem with fewer than three states is padded with states that stay at zero. A box is three
lower and three upper ends. A plane is three slopes and an offset: the function s . x + a.
"""

STATES = 3

# A lower bound is a plane and then a constant, its floor. Both hold.
OFFSET, FLOOR = 3, 4

# A cell: a box at one step, for one rule state.
LOW, HIGH = 0, 3
PAID = 6  # a lower bound on the cost to come
AHEAD = 11  # a lower bound on the cost to go
RULE = 16
CUT = 17  # the number of the cut that parts it from the next cell; -1 if that has another RULE
ORIGIN = 18  # the row that it, or the cell that it was cut from, had when its options were listed
CELL = 19  # columns in all

# What a backward pass tells of an option, for each input: the ends of the box that is still of use,
# and on its cheapest move, the slope of the cost and the error that the box's width causes.
FROM, TO, NET, LOSS = range(4)

# A piece: a box, and a lower bound that holds on it for the schedules that make one move.
BOUND = 6
PIECE = 11  # columns in all, without inputs
# With inputs the bound holds on an outer box. At a distance d from the first box along state i, the
# inputs cost at least d / RATE[i] more than its plane says.
OUTER, RATE = 11, 17
RAMPED_PIECE = 20

# A row of a step's model: on the cell, the value lies in slopes . x + [BELOW, ABOVE], and in
# [LEAST, MOST]. The rows are the cost, each next state, then each excess over a constraint.
BELOW, ABOVE, LEAST, MOST = 3, 4, 5, 6
ROW = 7  # columns in all, without inputs
# Each input adds its slope in the lower and in the upper limit of the value, and its blame: about
# how much of the remainder comes from the width of its range.
UNDER, OVER, BLAME = range(3)
PER_INPUT = 3
# While a tape runs, the first two are their mean and half their difference.
SLOPE, RELIEF = UNDER, OVER

# The operations of a tape.
CONSTANT, SUM, PRODUCT, SQUARE, LARGER, RAISED = range(6)
POWER, EXP, LOG, SIN, COS, TAN, ASIN, ATAN, SINH, COSH, TANH = range(6, 17)

LANES = 32  # cells that go through a tape together
FORM = 8  # numbers in an affine form
