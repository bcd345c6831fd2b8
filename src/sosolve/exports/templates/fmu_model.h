$remarks
/* q' = A q + B u, y = C q + D u, with A block diagonal. */

#define GUID "$guid"
#define MODEL_PREFIX ${name}_
#define R(x) (x)

enum { INPUTS = $inputs, OUTPUTS = $outputs, STATES = $states, FEEDTHROUGH = $feedthrough };
enum { BLOCKS = $blocks, LARGEST_BLOCK = $largest_block };

/* A step is halved until |A h| is below SHORT_STEP, where so many terms of a series are exact. */
#define SHORT_STEP $short_step
#define SERIES_TERMS $series_terms

static const int sizes[BLOCKS] = $sizes;

/* The diagonal blocks, one after another, by rows. */
static const double A[] = $A;

static const double B[STATES][INPUTS] = $B;

static const double C[OUTPUTS][STATES] = $C;

static const double D[OUTPUTS][INPUTS] = $D;
