"""From people's files and frames to a `Fleet`. `folder` and `frames` run these stages in order.

    bytes     unpack and decode a file
    grid      find the tables, and each one's header and cells
    columns   decide what each column is
    times     turn the time columns into UTC intervals
    units     turn the values into mean MW
    checks    find values that cannot be meant
    tables    put together the checked sites, forecasts and actuals

A stage is used only through its `__init__`. `vocabulary` holds the names that we know, and
`providers` feeds providers' own formats into the same stages.
"""
