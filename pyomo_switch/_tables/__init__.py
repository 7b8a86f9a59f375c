"""From a CSV file or a workbook to a column of values with its times, as the file has them.

`column.read_column` runs the stages, each of which is a module:

    files       bytes to sheets of cells, by `delimited` or `workbook`
    table       the table with the wanted columns, by `header` and `body`, and the rows picked
    values      its numbers, and those that cannot be trusted
    stamps      its times, from columns that `joining` and `counting` make one
    mixing      whether its rows are those of several series
    statements  what the file says of its zone and its times

Nothing here knows a problem or its clock. `_problem.series` holds the two against each other.
"""
