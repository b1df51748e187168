"""From the bytes of a file to rows of ids, times and numbers. Nothing here uses the database.

A file passes through the packages in this order:

    formats        bytes to a grid of text, whether they are CSV, XLSX, JSON or OMIE's
    tables         the grid's header is found, and its columns get our names
    cells, times   the text of a column becomes ids, numbers or instants
    kinds          the columns become sessions, vehicles, declarations or prices

All of them go by `text`, which knows names, units and the spellings of times.

A fault of one row becomes that row's verdict. A fault of the whole file is an `InputError` whose
message calls the file "it", and `jobs.inputs.imports` puts the name in front.
"""
