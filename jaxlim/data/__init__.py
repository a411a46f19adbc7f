"""Users' arrays, tables and grids as one `Series`, with its layout, its times and its cycle."""
