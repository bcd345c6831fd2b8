/*
 * Written by sosolve. With h the sample time, one step is
 *
 *     y = C q + D u,   q += (exp(A h) - I) q + G u.
 *
 * At a high sample rate the change of q is far smaller than q. So the table holds no I, and the
 * sum is compensated. Options such as -ffast-math would remove the compensation.
 */
#include "$header"

#define R(x) ((${name}_real)(x))

enum { BLOCKS = $blocks, LARGEST_BLOCK = $largest_block };

static const int sizes[BLOCKS] = $sizes;

/* The diagonal blocks of exp(A h) - I, one after another, by rows. */
static const ${name}_real changes[] = $A;

static const ${name}_real G[${NAME}_STATES][${NAME}_INPUTS] = $B;

static const ${name}_real C[${NAME}_OUTPUTS][${NAME}_STATES] = $C;

#if ${NAME}_FEEDTHROUGH
static const ${name}_real D[${NAME}_OUTPUTS][${NAME}_INPUTS] = $D;
#endif

static ${name}_real dot(const ${name}_real *a, const ${name}_real *b, int count)
{
    ${name}_real sum = 0;
    for (int i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

void ${name}_reset(${name}_state *state)
{
    for (int i = 0; i < ${NAME}_STATES; i++)
        state->q[i] = state->carry[i] = 0;
}

void ${name}_output(const ${name}_state *state, const ${name}_real *u, ${name}_real *y)
{
    (void)u;
    for (int i = 0; i < ${NAME}_OUTPUTS; i++) {
        y[i] = dot(C[i], state->q, ${NAME}_STATES);
#if ${NAME}_FEEDTHROUGH
        y[i] += dot(D[i], u, ${NAME}_INPUTS);
#endif
    }
}

void ${name}_update(${name}_state *state, const ${name}_real *u)
{
    const ${name}_real *row = changes;
    int first = 0;
    for (int block = 0; block < BLOCKS; block++) {
        const int size = sizes[block];
        ${name}_real *q = state->q + first, *carry = state->carry + first;
        ${name}_real change[LARGEST_BLOCK];
        for (int i = 0; i < size; i++, row += size)
            change[i] = dot(row, q, size) + dot(G[first + i], u, ${NAME}_INPUTS) + carry[i];
        for (int i = 0; i < size; i++) {
            const ${name}_real next = q[i] + change[i];
            carry[i] = change[i] - (next - q[i]);
            q[i] = next;
        }
        first += size;
    }
}

void ${name}_step(${name}_state *state, const ${name}_real *u, ${name}_real *y)
{
    ${name}_output(state, u, y);
    ${name}_update(state, u);
}
