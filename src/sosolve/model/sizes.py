"""The only sizes of a model at which sosolve changes its method."""

#: Up to here a model is treated as dense on one rank: all its poles take about a second.
SMALL_MODEL = 500
#: From here on, a mesher's numbering costs products more time than a better one takes to find.
WORTH_RENUMBERING = 5000
#: Up to here a complex sparse factorisation takes a fraction of a second, so `verify` uses many.
QUICK_TO_FACTORISE = 6000
#: Below this a factorisation is over before groups of ranks for a basis could be formed.
WORTH_GROUPS = 20_000
#: Beyond this, what needs dense matrices is refused: it would take minutes and gigabytes.
LARGEST_DENSE = 5000
