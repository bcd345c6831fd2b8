/* The types of FMI 2.0 that the FMU needs, and the names of its functions. */

#if defined __has_include
#if __has_include("fmi2Functions.h")
#define HAS_STANDARD_HEADER
#endif
#endif

#define JOINED(a, b) a##b
#define PREFIXED(a, b) JOINED(a, b)

#ifdef HAS_STANDARD_HEADER

/* An importer that builds the source brings the standard's header, and expects this prefix. */
#if !defined FMI2_FUNCTION_PREFIX && !defined FMI2_OVERRIDE_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX MODEL_PREFIX
#endif
#include "fmi2Functions.h"
#define FMI(type, name) type name

#else

#include <stddef.h>

typedef void *fmi2Component, *fmi2ComponentEnvironment, *fmi2FMUstate;
typedef unsigned int fmi2ValueReference;
typedef double fmi2Real;
typedef int fmi2Integer, fmi2Boolean;
typedef const char *fmi2String;
typedef char fmi2Byte;

typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error, fmi2Fatal, fmi2Pending } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum {
    fmi2DoStepStatus, fmi2PendingStatus, fmi2LastSuccessfulTime, fmi2Terminated
} fmi2StatusKind;

typedef struct {
    void (*logger)(fmi2ComponentEnvironment, fmi2String, fmi2Status, fmi2String, fmi2String, ...);
    void *(*allocateMemory)(size_t, size_t);
    void (*freeMemory)(void *);
    void (*stepFinished)(fmi2ComponentEnvironment, fmi2Status);
    fmi2ComponentEnvironment componentEnvironment;
} fmi2CallbackFunctions;

typedef struct {
    fmi2Boolean newDiscreteStatesNeeded, terminateSimulation;
    fmi2Boolean nominalsOfContinuousStatesChanged, valuesOfContinuousStatesChanged;
    fmi2Boolean nextEventTimeDefined;
    fmi2Real nextEventTime;
} fmi2EventInfo;

#if defined FMI2_FUNCTION_PREFIX
#define FMI(type, name) type PREFIXED(FMI2_FUNCTION_PREFIX, name)
#elif defined _WIN32
#define FMI(type, name) __declspec(dllexport) type name
#elif defined __GNUC__
#define FMI(type, name) __attribute__((visibility("default"))) type name
#else
#define FMI(type, name) type name
#endif

#endif
