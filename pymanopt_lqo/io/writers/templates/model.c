/* A linear model with quadratic outputs, written by pymanopt-lqo in plain C99.
 * $remark
 *
 *     void rom_step(rom_real x[], const rom_real u[], rom_real y[]);
 *
 * Call it every ROM_DT. It gives the outputs y for the state x and the inputs u, and then moves x
 * on by one step, during which u is held. A model at rest has x = 0. The file keeps no state of its
 * own, so one program can run many copies.
 *
 * Compile it by itself, or include it. rom_real is double, or float if LQO_SINGLE is defined.
 */

#ifdef LQO_SINGLE
#if !$fits_single
#error "the numbers of this model lie beyond the range of a float; use double, or other units"
#endif
typedef float rom_real;
#else
typedef double rom_real;
#endif

#define ROM_DT $dt

enum { ROM_STATES = $states, ROM_INPUTS = $inputs, ROM_OUTPUTS = $outputs };

/* The outputs act on the signals z, which end in x and u. */
enum { ROM_XU = ROM_STATES + ROM_INPUTS, ROM_SIGNALS = $signals };

/* Three matrices lie one after the other, row by row:
 *   F times (x, u) is the change of x. Adding that to x keeps the slow poles in a float.
 *   G times z is the linear part of the outputs.
 *   Each M makes the quadratic part z'Mz of one output. */
enum {
    ROM_G = ROM_STATES * ROM_XU,
    ROM_M = ROM_G + ROM_OUTPUTS * ROM_SIGNALS,
    ROM_NUMBERS = $size
};

#define ROM_(number) ((rom_real)(number))
static const rom_real rom_numbers[] = {
$numbers
};
#undef ROM_

/* The output that each M belongs to. The list ends in a spare 0, because C has no empty arrays. */
enum { ROM_FORMS = $forms };
static const int rom_places[] = {$places};

static rom_real rom_dot(const rom_real *a, const rom_real *b, int count)
{
    rom_real sum = 0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void rom_outputs(const rom_real *numbers, const rom_real *z, rom_real *y)
{
    for (int i = 0; i < ROM_OUTPUTS; i++)
        y[i] = rom_dot(numbers + ROM_G + i * ROM_SIGNALS, z, ROM_SIGNALS);
    for (int k = 0; k < ROM_FORMS; k++) {
        const rom_real *M = numbers + ROM_M + k * ROM_SIGNALS * ROM_SIGNALS;
        for (int j = 0; j < ROM_SIGNALS; j++)
            y[rom_places[k]] += z[j] * rom_dot(M + j * ROM_SIGNALS, z, ROM_SIGNALS);
    }
}

static void rom_advance(const rom_real *F, const rom_real *u, rom_real *x)
{
    rom_real change[ROM_XU];
    for (int i = 0; i < ROM_STATES; i++) {
        const rom_real *row = F + i * ROM_XU;
        change[i] = rom_dot(row, x, ROM_STATES) + rom_dot(row + ROM_STATES, u, ROM_INPUTS);
    }
    for (int i = 0; i < ROM_STATES; i++) x[i] += change[i];
}

/* An FMU includes this file, and offers its own functions in place of these. */
#ifndef LQO_FMU
extern const char *const rom_output_names[ROM_OUTPUTS];
void rom_step(rom_real x[ROM_STATES], const rom_real u[ROM_INPUTS], rom_real y[ROM_OUTPUTS]);

/* In UTF-8. */
const char *const rom_output_names[ROM_OUTPUTS] = {
$names
};

void rom_step(rom_real x[ROM_STATES], const rom_real u[ROM_INPUTS], rom_real y[ROM_OUTPUTS])
{
    rom_real z[ROM_XU];
    for (int i = 0; i < ROM_STATES; i++) z[i] = x[i];
    for (int i = 0; i < ROM_INPUTS; i++) z[ROM_STATES + i] = u[i];
    rom_outputs(rom_numbers, z, y);
    rom_advance(rom_numbers, z + ROM_STATES, x);
}
#endif
