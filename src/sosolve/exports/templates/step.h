$remarks
/*
 * It steps at $rate Hz, exactly for inputs that are held between samples. It allocates nothing
 * and calls no library. The numbers are doubles, or floats if ${NAME}_FLOAT is defined.
 *
 *     ${name}_state state;
 *     ${name}_real u[${NAME}_INPUTS], y[${NAME}_OUTPUTS];
 *     ${name}_reset(&state);
 *     for (;;) {
 *         ... set u ...
 *         ${name}_step(&state, u, y);
 *     }
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

#ifdef ${NAME}_FLOAT
typedef float ${name}_real;
/* With these names, files that disagree on the precision fail to link. */
#define ${name}_reset ${name}_reset_float
#define ${name}_output ${name}_output_float
#define ${name}_update ${name}_update_float
#define ${name}_step ${name}_step_float
#else
typedef double ${name}_real;
#endif

#define ${NAME}_SAMPLE_RATE $exact_rate
#define ${NAME}_INPUTS $inputs
#define ${NAME}_OUTPUTS $outputs
#define ${NAME}_STATES $states
/* 1 if an output depends on the input of the same sample, as accelerations do. */
#define ${NAME}_FEEDTHROUGH $feedthrough

/* The places in u. */
enum {
$input_places
};

/* The places in y. */
enum {
$output_places
};

typedef struct {
    ${name}_real q[${NAME}_STATES];
    /* What rounding has kept out of q so far. */
    ${name}_real carry[${NAME}_STATES];
} ${name}_state;

/* Put the model at rest. */
void ${name}_reset(${name}_state *state);

/* The outputs at the present sample. u is read only if there is feedthrough. */
void ${name}_output(const ${name}_state *state, const ${name}_real *u, ${name}_real *y);

/* Go on to the next sample, with u held until then. */
void ${name}_update(${name}_state *state, const ${name}_real *u);

/* ${name}_output, and then ${name}_update. */
void ${name}_step(${name}_state *state, const ${name}_real *u, ${name}_real *y);

#ifdef __cplusplus
}
#endif

#endif
