"""Whole jobs, from input files to saved reports, as Python and the command line share them."""
