/*
 * A linear model as an FMU of FMI 2.0, for model exchange and co-simulation. Written by sosolve.
 * It calls no library, and takes its memory from the importer. To build it by hand:
 *
 *     cc -O2 -shared -fPIC fmu.c -o ../binaries/linux64/NAME.so
 *
 * where NAME is the modelIdentifier of modelDescription.xml.
 */
#include "fmu_model.h"
#include "fmu_types.h"

/* The first value reference of the inputs u, the outputs y, the states q and their rates. */
enum { U = 0, Y = U + INPUTS, Q = Y + OUTPUTS, RATES = Q + STATES, VARIABLES = RATES + STATES };
enum { BLOCK_ENTRIES = sizeof A / sizeof *A };

/* All that fmi2GetFMUstate saves. */
typedef struct {
    double values[VARIABLES], time;
    int is_evaluated, is_running;
} Snapshot;

typedef struct {
    Snapshot now;
    fmi2CallbackFunctions callbacks;
    char *name;
    fmi2Type type;
    /* For this step h, the blocks of exp(A h) - I, and of the integral of exp(A t) from 0 to h. */
    double step, changes[BLOCK_ENTRIES], integrals[BLOCK_ENTRIES];
    double seed[VARIABLES], work[LARGEST_BLOCK * LARGEST_BLOCK];
} Instance;

/* The model */

static double dot(const double *a, const double *b, int count)
{
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

/* The outputs and rates among the values, from the inputs and states among them. */
static void evaluate(double *values)
{
    const double *row = A;
    for (int i = 0; i < OUTPUTS; i++)
        values[Y + i] = dot(C[i], values + Q, STATES) + dot(D[i], values + U, FEEDTHROUGH * INPUTS);
    for (int block = 0, first = 0; block < BLOCKS; first += sizes[block++])
        for (int i = first; i < first + sizes[block]; i++, row += sizes[block])
            values[RATES + i] = dot(row, values + Q + first, sizes[block])
                                + dot(B[i], values + U, INPUTS);
}

/* X = a L X + b X + c I, for matrices of size n. L may be X. */
static void combine(double *X, double a, const double *L, double b, double c, int n, double *work)
{
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) {
            double sum = 0;
            for (int k = 0; k < n; k++)
                sum += L[i * n + k] * X[k * n + j];
            work[i * n + j] = a * sum + b * X[i * n + j] + (i == j ? c : 0);
        }
    for (int i = 0; i < n * n; i++)
        X[i] = work[i];
}

static double row_sum_norm(const double *block, int n)
{
    double norm = 0;
    for (int i = 0; i < n; i++) {
        double sum = 0;
        for (int j = 0; j < n; j++, block++)
            sum += *block < 0 ? -*block : *block;
        norm = sum > norm ? sum : norm;
    }
    return norm;
}

/* For each block, a series over a short step, and then doublings of the step. */
static void discretise(Instance *self, double step)
{
    for (int block = 0, at = 0; block < BLOCKS; at += sizes[block] * sizes[block], block++) {
        const int n = sizes[block];
        const double norm = row_sum_norm(A + at, n);
        double *change = self->changes + at, *integral = self->integrals + at, h = step;
        int doublings = 0;
        for (; h * norm > SHORT_STEP; h /= 2)
            doublings++;
        for (int i = 0; i < n * n; i++)
            integral[i] = i % (n + 1) ? 0 : h;
        for (int power = SERIES_TERMS; power > 1; power--)
            combine(integral, h / power, A + at, 0, h, n, self->work);
        for (int i = 0; i < n * n; i++)
            change[i] = integral[i];
        combine(change, 1, A + at, 0, 0, n, self->work);
        while (doublings--) {
            combine(integral, 1, change, 2, 0, n, self->work);
            combine(change, 1, change, 2, 0, n, self->work);
        }
    }
    self->step = step;
}

/* One step, with the inputs held. */
static void advance(Instance *self)
{
    double *values = self->now.values, *q = values + Q, *loads = self->seed, *change = self->work;
    for (int block = 0, first = 0, at = 0; block < BLOCKS; first += sizes[block++]) {
        const int n = sizes[block];
        for (int i = 0; i < n; i++)
            loads[i] = dot(B[first + i], values + U, INPUTS);
        for (int i = 0; i < n; i++, at += n)
            change[i] = dot(self->changes + at, q + first, n) + dot(self->integrals + at, loads, n);
        for (int i = 0; i < n; i++)
            q[first + i] += change[i];
    }
    self->now.is_evaluated = 0;
}

/* Helpers */

static void copy(void *to, const void *from, size_t bytes)
{
    for (size_t i = 0; i < bytes; i++)
        ((char *)to)[i] = ((const char *)from)[i];
}

static int are_equal(const char *a, const char *b)
{
    while (*a && *a == *b)
        a++, b++;
    return *a == *b;
}

static fmi2Status report(const fmi2CallbackFunctions *callbacks, fmi2String name, fmi2String text)
{
    if (callbacks->logger)
        callbacks->logger(callbacks->componentEnvironment, name, fmi2Error, "logStatusError", text);
    return fmi2Error;
}

static fmi2Status fail(fmi2Component c, fmi2String text)
{
    Instance *self = (Instance *)c;
    return report(&self->callbacks, self->name, text);
}

static Snapshot *now(fmi2Component c)
{
    return &((Instance *)c)->now;
}

static const double *evaluated(fmi2Component c)
{
    if (!now(c)->is_evaluated)
        evaluate(now(c)->values);
    now(c)->is_evaluated = 1;
    return now(c)->values;
}

static int is_known(fmi2ValueReference reference)
{
    return reference < Y || (reference >= Q && reference < RATES);
}

static fmi2Status copy_states(fmi2Component c, double *to, const double *from, size_t count)
{
    if (count != STATES)
        return fail(c, "The number of states is not that of modelDescription.xml.");
    for (int i = 0; i < STATES; i++)
        to[i] = from[i];
    return fmi2OK;
}

static fmi2Status only_reals(fmi2Component c, const void *vr, size_t count, const void *values)
{
    (void)vr, (void)values;
    return count ? fail(c, "All variables of this FMU are of the type Real.") : fmi2OK;
}

/* The life of an instance */

FMI(const char *, fmi2GetTypesPlatform)(void) { return "default"; }

FMI(const char *, fmi2GetVersion)(void) { return "2.0"; }

FMI(fmi2Status, fmi2SetDebugLogging)(fmi2Component c, fmi2Boolean on, size_t count,
                                     const fmi2String categories[])
{
    (void)c, (void)on, (void)count, (void)categories;
    return fmi2OK;
}

FMI(fmi2Component, fmi2Instantiate)(fmi2String name, fmi2Type type, fmi2String guid,
                                    fmi2String resources, const fmi2CallbackFunctions *callbacks,
                                    fmi2Boolean visible, fmi2Boolean logging)
{
    Instance *self = NULL;
    size_t length = 0;
    (void)resources, (void)visible, (void)logging;
    if (!callbacks || !name)
        return NULL;
    while (name[length])
        length++;
    if (!guid || !are_equal(guid, GUID))
        report(callbacks, name, "The GUID is that of another model. Import the FMU again.");
    else if (!callbacks->allocateMemory || !callbacks->freeMemory)
        report(callbacks, name, "This FMU needs the callbacks allocateMemory and freeMemory.");
    else /* The standard has this memory set to zero. */
        self = (Instance *)callbacks->allocateMemory(1, sizeof(Instance) + length + 1);
    if (self) {
        copy(&self->callbacks, callbacks, sizeof *callbacks);
        self->name = (char *)(self + 1);
        copy(self->name, name, length + 1);
        self->type = type;
    }
    return self;
}

FMI(void, fmi2FreeInstance)(fmi2Component c)
{
    if (c)
        ((Instance *)c)->callbacks.freeMemory(c);
}

FMI(fmi2Status, fmi2SetupExperiment)(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                                     fmi2Real start, fmi2Boolean has_stop, fmi2Real stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    now(c)->time = start;
    return fmi2OK;
}

FMI(fmi2Status, fmi2EnterInitializationMode)(fmi2Component c) { (void)c; return fmi2OK; }

FMI(fmi2Status, fmi2ExitInitializationMode)(fmi2Component c)
{
    now(c)->is_running = 1;
    return fmi2OK;
}

FMI(fmi2Status, fmi2Terminate)(fmi2Component c)
{
    now(c)->is_running = 0;
    return fmi2OK;
}

FMI(fmi2Status, fmi2Reset)(fmi2Component c)
{
    for (size_t i = 0; i < sizeof(Snapshot); i++)
        ((char *)now(c))[i] = 0;
    return fmi2OK;
}

/* Variables */

FMI(fmi2Status, fmi2GetReal)(fmi2Component c, const fmi2ValueReference vr[], size_t count,
                             fmi2Real values[])
{
    for (size_t i = 0; i < count; i++) {
        if (vr[i] >= VARIABLES)
            return fail(c, "There is no variable with this value reference.");
        values[i] = evaluated(c)[vr[i]];
    }
    return fmi2OK;
}

FMI(fmi2Status, fmi2SetReal)(fmi2Component c, const fmi2ValueReference vr[], size_t count,
                             const fmi2Real values[])
{
    for (size_t i = 0; i < count; i++) {
        if (!is_known(vr[i]))
            return fail(c, "Only inputs and states can be set.");
        now(c)->values[vr[i]] = values[i];
        now(c)->is_evaluated = 0;
    }
    return fmi2OK;
}

#define NO_VARIABLES(Value)                                                                        \
    (fmi2Component c, const fmi2ValueReference vr[], size_t count, Value values[])                 \
    {                                                                                              \
        return only_reals(c, vr, count, values);                                                   \
    }

FMI(fmi2Status, fmi2GetInteger) NO_VARIABLES(fmi2Integer)
FMI(fmi2Status, fmi2GetBoolean) NO_VARIABLES(fmi2Boolean)
FMI(fmi2Status, fmi2GetString) NO_VARIABLES(fmi2String)
FMI(fmi2Status, fmi2SetInteger) NO_VARIABLES(const fmi2Integer)
FMI(fmi2Status, fmi2SetBoolean) NO_VARIABLES(const fmi2Boolean)
FMI(fmi2Status, fmi2SetString) NO_VARIABLES(const fmi2String)

/* The model is linear, so its derivative in a direction is its value there. */
FMI(fmi2Status, fmi2GetDirectionalDerivative)(fmi2Component c,
                                              const fmi2ValueReference unknowns[], size_t results,
                                              const fmi2ValueReference knowns[], size_t seeds,
                                              const fmi2Real direction[], fmi2Real derivatives[])
{
    double *seed = ((Instance *)c)->seed;
    for (int i = 0; i < VARIABLES; i++)
        seed[i] = 0;
    for (size_t i = 0; i < seeds; i++) {
        if (!is_known(knowns[i]))
            return fail(c, "Derivatives are taken with respect to inputs and states.");
        seed[knowns[i]] += direction[i];
    }
    evaluate(seed);
    for (size_t i = 0; i < results; i++) {
        if (unknowns[i] >= VARIABLES)
            return fail(c, "There is no variable with this value reference.");
        derivatives[i] = seed[unknowns[i]];
    }
    return fmi2OK;
}

/* Saved states */

static fmi2Status save(fmi2Component c, const void *snapshot, fmi2FMUstate *saved)
{
    if (!*saved)
        *saved = ((Instance *)c)->callbacks.allocateMemory(1, sizeof(Snapshot));
    if (!*saved)
        return fail(c, "There is no memory to save the state.");
    copy(*saved, snapshot, sizeof(Snapshot));
    return fmi2OK;
}

FMI(fmi2Status, fmi2GetFMUstate)(fmi2Component c, fmi2FMUstate *saved)
{
    return save(c, now(c), saved);
}

FMI(fmi2Status, fmi2SetFMUstate)(fmi2Component c, fmi2FMUstate saved)
{
    if (!saved)
        return fail(c, "There is no saved state.");
    copy(now(c), saved, sizeof(Snapshot));
    return fmi2OK;
}

FMI(fmi2Status, fmi2FreeFMUstate)(fmi2Component c, fmi2FMUstate *saved)
{
    if (saved && *saved) {
        ((Instance *)c)->callbacks.freeMemory(*saved);
        *saved = NULL;
    }
    return fmi2OK;
}

FMI(fmi2Status, fmi2SerializedFMUstateSize)(fmi2Component c, fmi2FMUstate saved, size_t *size)
{
    (void)c, (void)saved;
    *size = sizeof(Snapshot);
    return fmi2OK;
}

FMI(fmi2Status, fmi2SerializeFMUstate)(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[],
                                       size_t size)
{
    if (!saved || size < sizeof(Snapshot))
        return fail(c, "There is no saved state, or too little room for it.");
    copy(bytes, saved, sizeof(Snapshot));
    return fmi2OK;
}

FMI(fmi2Status, fmi2DeSerializeFMUstate)(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                         fmi2FMUstate *saved)
{
    if (size != sizeof(Snapshot))
        return fail(c, "These bytes are not a state of this FMU.");
    *saved = NULL; /* Importers need not have set it. */
    return save(c, bytes, saved);
}

/* Model exchange. There are no events. */

FMI(fmi2Status, fmi2EnterEventMode)(fmi2Component c) { (void)c; return fmi2OK; }

FMI(fmi2Status, fmi2EnterContinuousTimeMode)(fmi2Component c) { (void)c; return fmi2OK; }

FMI(fmi2Status, fmi2NewDiscreteStates)(fmi2Component c, fmi2EventInfo *info)
{
    (void)c;
    info->newDiscreteStatesNeeded = info->terminateSimulation = info->nextEventTimeDefined = 0;
    info->nominalsOfContinuousStatesChanged = info->valuesOfContinuousStatesChanged = 0;
    info->nextEventTime = 0;
    return fmi2OK;
}

FMI(fmi2Status, fmi2CompletedIntegratorStep)(fmi2Component c, fmi2Boolean is_final,
                                             fmi2Boolean *has_event, fmi2Boolean *terminates)
{
    (void)c, (void)is_final;
    *has_event = *terminates = 0;
    return fmi2OK;
}

FMI(fmi2Status, fmi2GetEventIndicators)(fmi2Component c, fmi2Real indicators[], size_t count)
{
    (void)indicators;
    return count ? fail(c, "This FMU has no event indicators.") : fmi2OK;
}

FMI(fmi2Status, fmi2SetTime)(fmi2Component c, fmi2Real time)
{
    now(c)->time = time;
    return fmi2OK;
}

FMI(fmi2Status, fmi2SetContinuousStates)(fmi2Component c, const fmi2Real q[], size_t count)
{
    now(c)->is_evaluated = 0;
    return copy_states(c, now(c)->values + Q, q, count);
}

FMI(fmi2Status, fmi2GetContinuousStates)(fmi2Component c, fmi2Real q[], size_t count)
{
    return copy_states(c, q, now(c)->values + Q, count);
}

FMI(fmi2Status, fmi2GetDerivatives)(fmi2Component c, fmi2Real rates[], size_t count)
{
    return copy_states(c, rates, evaluated(c) + RATES, count);
}

FMI(fmi2Status, fmi2GetNominalsOfContinuousStates)(fmi2Component c, fmi2Real sizes_of_q[],
                                                   size_t count)
{
    (void)c;
    for (size_t i = 0; i < count; i++)
        sizes_of_q[i] = 1;
    return fmi2OK;
}

/* Co-simulation */

FMI(fmi2Status, fmi2DoStep)(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean is_final)
{
    Instance *self = (Instance *)c;
    (void)is_final;
    if (self->type != fmi2CoSimulation || !self->now.is_running)
        return fail(c, "A step needs an instance for co-simulation that has been initialised.");
    if (!(step >= 0 && step - step == 0))
        return fail(c, "The step size must be finite, and not negative.");
    if (step != self->step)
        discretise(self, step);
    advance(self);
    self->now.time = time + step;
    return fmi2OK;
}

FMI(fmi2Status, fmi2SetRealInputDerivatives)(fmi2Component c, const fmi2ValueReference vr[],
                                             size_t count, const fmi2Integer orders[],
                                             const fmi2Real values[])
{
    (void)vr, (void)orders, (void)values;
    return count ? fail(c, "This FMU holds its inputs during a step.") : fmi2OK;
}

FMI(fmi2Status, fmi2GetRealOutputDerivatives)(fmi2Component c, const fmi2ValueReference vr[],
                                              size_t count, const fmi2Integer orders[],
                                              fmi2Real values[])
{
    (void)vr, (void)orders, (void)values;
    return count ? fail(c, "This FMU gives no derivatives of its outputs in time.") : fmi2OK;
}

FMI(fmi2Status, fmi2CancelStep)(fmi2Component c)
{
    return fail(c, "The steps of this FMU are never pending.");
}

FMI(fmi2Status, fmi2GetRealStatus)(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
{
    if (kind != fmi2LastSuccessfulTime)
        return fmi2Discard;
    *value = now(c)->time;
    return fmi2OK;
}

FMI(fmi2Status, fmi2GetBooleanStatus)(fmi2Component c, const fmi2StatusKind kind,
                                      fmi2Boolean *value)
{
    (void)c;
    if (kind != fmi2Terminated)
        return fmi2Discard;
    *value = 0;
    return fmi2OK;
}

#define NO_STATUS(Value)                                                                           \
    (fmi2Component c, const fmi2StatusKind kind, Value *value)                                     \
    {                                                                                              \
        (void)c, (void)kind, (void)value;                                                          \
        return fmi2Discard;                                                                        \
    }

FMI(fmi2Status, fmi2GetStatus) NO_STATUS(fmi2Status)
FMI(fmi2Status, fmi2GetIntegerStatus) NO_STATUS(fmi2Integer)
FMI(fmi2Status, fmi2GetStringStatus) NO_STATUS(fmi2String)
