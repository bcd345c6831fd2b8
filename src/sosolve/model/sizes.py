"""The only sizes of a model at which sosolve changes its method."""

#: Up to here a model is treated as dense on one rank: all its poles take about a second.
SMALL_MODEL = 500
#: Up to here a complex sparse factorisation takes a fraction of a second, so `verify` uses many.
QUICK_TO_FACTORISE = 6000
#: Beyond this, what needs dense matrices is refused: it would take minutes and gigabytes.
LARGEST_DENSE = 5000
