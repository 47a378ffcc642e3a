/* FMI 2.0 around model.c, written by pymanopt-lqo. Compile this file alone: it includes the other.
 *
 * Here rom_numbers holds one set of matrices for each term of a family, and each set ends in a
 * fourth matrix E. Their weighted sum gives  E x' = F (x, u).  In discrete time x' is the change of
 * x in one step. The values are stored as x', x, u. If the outputs read a structure's
 * accelerations, which are the second half of x', the signals z start there.
 */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LQO_FMU
#undef LQO_SINGLE
#include "model.c"
#include "fmi2Functions.h"

enum { N = ROM_STATES, TERMS = $terms, PARAMETERS = $parameters };

/* The value references: x', x, u, y and then the parameters. */
enum { X = N, U = X + N, Y = U + ROM_INPUTS, P = Y + ROM_OUTPUTS, VALUES = P + PARAMETERS };

/* A term's weight is the product of the parameters to these powers. Each of these lists ends in a
 * spare 0, because C has no empty arrays. */
static const double powers[] = {$powers};
static const double lows[] = {$lows}, highs[] = {$highs}, starts[] = {$starts};
static const double nominals[] = {$nominals};

typedef struct {
    double values[VALUES];
    double numbers[ROM_NUMBERS]; /* at the present parameters, with E solved into F */
    double change[ROM_G], work[ROM_G]; /* the F of one step of co-simulation, and room to make it */
    double step; /* the step that change belongs to, or 0 */
    double overdue; /* in discrete time, how long ago the latest step was */
    int has_numbers, has_outputs;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[256];
} Instance;

static fmi2Status fail(const Instance *m, const char *why)
{
    if (m && m->logger) m->logger(m->environment, m->name, fmi2Error, "logStatusError", "%s", why);
    return fmi2Error;
}

static void add(double *sum, double weight, const double *terms, int count)
{
    if (weight != 0)
        for (int i = 0; i < count; i++) sum[i] += weight * terms[i];
}

/* Sums the terms, and replaces F with the solution of E X = F, by Gauss-Jordan elimination. */
static fmi2Status prepare(Instance *m)
{
    double *F = m->numbers, *E = m->numbers + ROM_NUMBERS - N * N;
    if (m->has_numbers) return fmi2OK;
    memset(m->numbers, 0, sizeof m->numbers);
    for (int term = 0; term < TERMS; term++) {
        double weight = 1;
        for (int k = 0; k < PARAMETERS; k++)
            weight *= pow(m->values[P + k], powers[term * PARAMETERS + k]);
        add(m->numbers, weight, rom_numbers + term * ROM_NUMBERS, ROM_NUMBERS);
    }
    for (int k = 0; k < N; k++) {
        int best = k;
        for (int i = k + 1; i < N; i++)
            if (fabs(E[i * N + k]) > fabs(E[best * N + k])) best = i;
        if (E[best * N + k] == 0) return fail(m, "the mass is singular at these parameters");
        /* Adding the row with the largest entry serves as well as exchanging the two rows. */
        double sign = best == k ? 0 : (E[best * N + k] < 0) == (E[k * N + k] < 0) ? 1 : -1;
        add(E + k * N, sign, E + best * N, N);
        add(F + k * ROM_XU, sign, F + best * ROM_XU, ROM_XU);
        for (int i = 0; i < N; i++) {
            double factor = i == k ? 0 : -E[i * N + k] / E[k * N + k];
            add(E + i * N, factor, E + k * N, N);
            add(F + i * ROM_XU, factor, F + k * ROM_XU, ROM_XU);
        }
    }
    for (int i = 0; i < ROM_G; i++) F[i] /= E[i / ROM_XU * (N + 1)];
    m->has_numbers = 1;
    m->step = 0;
    return fmi2OK;
}

/* An ODE solver asks for x' many times in each step, and needs no outputs for that. */
static fmi2Status evaluate_derivatives(Instance *m)
{
    if (prepare(m) != fmi2OK) return fmi2Error;
    for (int i = 0; i < N; i++) m->values[i] = rom_dot(m->numbers + i * ROM_XU, m->values + X, ROM_XU);
    return fmi2OK;
}

static fmi2Status evaluate(Instance *m)
{
    if (m->has_outputs) return fmi2OK;
    if (evaluate_derivatives(m) != fmi2OK) return fmi2Error;
    rom_outputs(m->numbers, m->values + Y - ROM_SIGNALS, m->values + Y);
    m->has_outputs = 1;
    return fmi2OK;
}

/* change = a F + b A change, where A is the part of F that acts on x. F may be change itself. */
static void combine(Instance *m, double a, const double *F, double b)
{
    memset(m->work, 0, sizeof m->work);
    add(m->work, a, F, ROM_G);
    for (int i = 0; i < N; i++)
        for (int k = 0; k < N; k++)
            add(m->work + i * ROM_XU, b * F[i * ROM_XU + k], m->change + k * ROM_XU, ROM_XU);
    memcpy(m->change, m->work, sizeof m->work);
}

/* The exact change in one step with held inputs: a Taylor series of the exponential for a short
 * step, which is then doubled. The identity is left out, so that slow poles are not rounded away. */
static void discretize(Instance *m, double step)
{
    double norm = 0, h = step;
    int doublings = 0;
    for (int i = 0; i < N; i++) {
        double sum = 0;
        for (int k = 0; k < N; k++) sum += fabs(m->numbers[i * ROM_XU + k]);
        if (sum > norm) norm = sum;
    }
    for (; norm * h > 0.25; h /= 2) doublings++;
    memset(m->change, 0, sizeof m->change);
    for (int order = 13; order > 1; order--) combine(m, h, m->numbers, h / order);
    while (doublings--) combine(m, 2, m->change, 1);
    m->step = step;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging)
{
    Instance *m = calloc(1, sizeof(Instance));
    (void)resources, (void)visible, (void)logging;
    if (!m) return NULL;
    if (functions) m->logger = functions->logger, m->environment = functions->componentEnvironment;
    snprintf(m->name, sizeof m->name, "%s", name ? name : "");
    if (!guid || strcmp(guid, "$guid")) {
        fail(m, "the binary belongs to another modelDescription.xml");
    } else if (ROM_DT > 0 && type != fmi2CoSimulation) {
        fail(m, "a discrete-time model is for co-simulation only");
    } else {
        fmi2Reset(m);
        return m;
    }
    free(m);
    return NULL;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2Reset(fmi2Component c)
{
    Instance *m = c;
    memset(m->values, 0, sizeof m->values);
    for (int k = 0; k < PARAMETERS; k++) m->values[P + k] = starts[k];
    m->overdue = m->has_numbers = m->has_outputs = 0;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return prepare(c); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t count, fmi2Real out[])
{
    Instance *m = c;
    for (size_t i = 0; i < count; i++) {
        if (vr[i] >= VALUES) return fail(m, "no variable has this value reference");
        if (evaluate(m) != fmi2OK) return fmi2Error;
        out[i] = m->values[vr[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t count,
                       const fmi2Real values[])
{
    Instance *m = c;
    for (size_t i = 0; i < count; i++) {
        if (vr[i] >= VALUES) return fail(m, "no variable has this value reference");
        if (vr[i] >= P) {
            double low = lows[vr[i] - P], high = highs[vr[i] - P];
            double slack = 1e-12 * (fabs(low) + fabs(high));
            if (!(low - slack <= values[i] && values[i] <= high + slack)) {
                char why[200];
                snprintf(why, sizeof why, "#r%u# = %.10g is outside its range, from %g to %g", vr[i],
                         values[i], low, high);
                return fail(m, why);
            }
            if (values[i] != m->values[vr[i]]) m->has_numbers = 0;
        } else if (vr[i] < X || vr[i] >= Y) {
            return fail(m, "only a state, an input or a parameter can be set");
        }
        m->values[vr[i]] = values[i];
        m->has_outputs = 0;
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean is_final)
{
    Instance *m = c;
    (void)time, (void)is_final;
    if (!(step >= 0 && isfinite(step))) return fail(m, "a step must be finite, and not negative");
    if (prepare(m) != fmi2OK) return fmi2Error;
    if (ROM_DT > 0) {
        for (m->overdue += step; m->overdue > (1 - 1e-6) * ROM_DT; m->overdue -= ROM_DT)
            rom_advance(m->numbers, m->values + U, m->values + X);
    } else if (step > 0) {
        /* Steps that are differences of times vary in their last digits. */
        if (fabs(step - m->step) > 1e-8 * step) discretize(m, step);
        rom_advance(m->change, m->values + U, m->values + X);
    }
    m->has_outputs = 0;
    return fmi2OK;
}

static fmi2Status copy_states(const Instance *m, double *to, const double *from, size_t count)
{
    if (count != N) return fail(m, "the model has another number of states");
    memcpy(to, from, N * sizeof(double));
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t count)
{
    Instance *m = c;
    m->has_outputs = 0;
    return copy_states(m, m->values + X, x, count);
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t count)
{
    Instance *m = c;
    return copy_states(m, x, m->values + X, count);
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t count)
{
    Instance *m = c;
    if (evaluate_derivatives(m) != fmi2OK) return fmi2Error;
    return copy_states(m, derivatives, m->values, count);
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real sizes[], size_t count)
{
    return copy_states(c, sizes, nominals, count);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *events)
{
    memset(events, 0, sizeof *events);
    return prepare(c);
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean is_final,
                                       fmi2Boolean *has_event, fmi2Boolean *has_ended)
{
    (void)c, (void)is_final;
    *has_event = *has_ended = fmi2False;
    return fmi2OK;
}

const char *fmi2GetVersion(void) { return fmi2Version; }
const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

/* The standard asks for every function below, though the model has no use for their arguments. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#elif defined(_MSC_VER)
#pragma warning(disable : 4100)
#endif
#define C fmi2Component c
#define VARIABLES const fmi2ValueReference vr[], size_t count
#define NOTHING_TO_DO { return fmi2OK; }
#define ONLY_REALS { return count ? fail(c, "all the variables are real") : fmi2OK; }
#define NOT_OFFERED { return fail(c, "this FMU does not offer that function"); }
#define NO_STATUS { return fmi2Discard; }

fmi2Status fmi2SetDebugLogging(C, fmi2Boolean on, size_t count, const fmi2String kinds[]) NOTHING_TO_DO
fmi2Status fmi2SetupExperiment(C, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) NOTHING_TO_DO
fmi2Status fmi2EnterInitializationMode(C) NOTHING_TO_DO
fmi2Status fmi2EnterEventMode(C) NOTHING_TO_DO
fmi2Status fmi2EnterContinuousTimeMode(C) NOTHING_TO_DO
fmi2Status fmi2SetTime(C, fmi2Real time) NOTHING_TO_DO
fmi2Status fmi2GetEventIndicators(C, fmi2Real indicators[], size_t count) NOTHING_TO_DO
fmi2Status fmi2Terminate(C) NOTHING_TO_DO
fmi2Status fmi2GetInteger(C, VARIABLES, fmi2Integer values[]) ONLY_REALS
fmi2Status fmi2GetBoolean(C, VARIABLES, fmi2Boolean values[]) ONLY_REALS
fmi2Status fmi2GetString(C, VARIABLES, fmi2String values[]) ONLY_REALS
fmi2Status fmi2SetInteger(C, VARIABLES, const fmi2Integer values[]) ONLY_REALS
fmi2Status fmi2SetBoolean(C, VARIABLES, const fmi2Boolean values[]) ONLY_REALS
fmi2Status fmi2SetString(C, VARIABLES, const fmi2String values[]) ONLY_REALS
fmi2Status fmi2GetFMUstate(C, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2SetFMUstate(C, fmi2FMUstate state) NOT_OFFERED
fmi2Status fmi2FreeFMUstate(C, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2SerializedFMUstateSize(C, fmi2FMUstate state, size_t *size) NOT_OFFERED
fmi2Status fmi2SerializeFMUstate(C, fmi2FMUstate state, fmi2Byte bytes[], size_t size) NOT_OFFERED
fmi2Status fmi2DeSerializeFMUstate(C, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2GetDirectionalDerivative(C, VARIABLES, const fmi2ValueReference known[], size_t knowns,
                                        const fmi2Real seed[], fmi2Real values[]) NOT_OFFERED
fmi2Status fmi2SetRealInputDerivatives(C, VARIABLES, const fmi2Integer orders[], const fmi2Real values[]) NOT_OFFERED
fmi2Status fmi2GetRealOutputDerivatives(C, VARIABLES, const fmi2Integer orders[], fmi2Real values[]) NOT_OFFERED
fmi2Status fmi2CancelStep(C) NOT_OFFERED
fmi2Status fmi2GetStatus(C, const fmi2StatusKind kind, fmi2Status *value) NO_STATUS
fmi2Status fmi2GetRealStatus(C, const fmi2StatusKind kind, fmi2Real *value) NO_STATUS
fmi2Status fmi2GetIntegerStatus(C, const fmi2StatusKind kind, fmi2Integer *value) NO_STATUS
fmi2Status fmi2GetBooleanStatus(C, const fmi2StatusKind kind, fmi2Boolean *value) NO_STATUS
fmi2Status fmi2GetStringStatus(C, const fmi2StatusKind kind, fmi2String *value) NO_STATUS
