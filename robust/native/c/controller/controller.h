/* A model predictive controller, written by paretompc. It needs C99 and libm, and nothing else:
 * no heap, no I/O and no mutable globals. Controllers with workspaces of their own are independent.
 *
 *     static pmpc_workspace workspace;
 *     pmpc_input input;
 *     pmpc_output output;
 *     pmpc_init(&workspace);
 *     pmpc_default_input(&input);
 *     for (;;) {
 *         ... fill in input.state ...
 *         pmpc_status status = pmpc_step(&workspace, &input, &output);
 *         ... apply output.u, which is finite and within its bounds whatever the status ...
 *     }
 *
 * Do not compile the sources with -ffast-math: they rely on NaN and infinity. */
#ifndef PMPC_H_INCLUDED
#define PMPC_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

@sizes@
/* Where each name sits in the arrays below. */
@indices@
typedef enum {
    PMPC_OK = 0,           /* the plan was found as intended, and meets the constraints */
    PMPC_INFEASIBLE = 1,   /* the plan violates a constraint: the least found, or the library's */
    PMPC_CUT_OFF = 2,      /* stopped by max_iterations or interrupt: the best plan so far */
    PMPC_STALLED = 3,      /* the solver found no further descent: the best plan so far */
    PMPC_MODEL_FAILED = 4, /* the model gave NaN or infinity: the best start */
    PMPC_BAD_INPUT = 5,    /* see pmpc_step */
    PMPC_INACCURATE = 6    /* RK4 is unstable or far off along the plan: it needs more substeps */
} pmpc_status;

/* An array that would be empty has one unused element. */
typedef struct {
    /* A delayed control adds its past inputs, the oldest first. NaN leaves them to the memory. */
    double state[PMPC_STATES + !PMPC_STATES];
    /* A row for each node of the horizon. pmpc_set_parameter fills a column. */
    double parameters[PMPC_STEPS + 1][PMPC_PARAMETERS + !PMPC_PARAMETERS];
    /* A weight for each objective: none negative, and not all zero. */
    double preference[PMPC_OBJECTIVES];
    /* The present time, if has_time. It tells how many inputs of the last plan were applied,
     * and for how long the last. Otherwise it is 0 at first, then one step later each call. */
    double time;
    /* The input applied last, where has_previous. Otherwise it is taken from the last plan. */
    double previous[PMPC_CONTROLS];
    int has_time, has_previous[PMPC_CONTROLS];
    /* The most iterations of one solve. */
    int max_iterations;
    /* Unless null, this is called before each iteration. Nonzero stops the solve. */
    int (*interrupt)(void *context);
    void *context;
} pmpc_input;

typedef struct {
    double u[PMPC_CONTROLS]; /* the input to apply now */
    double plan[PMPC_PLAN_ROWS][PMPC_CONTROLS];
    double duration;                    /* of the plan's horizon */
    double worst_case[PMPC_OBJECTIVES]; /* over the scenarios; NaN if the plan was not evaluated */
    double violation;                   /* 0 if the plan meets the constraints; NaN likewise */
    int clamped;                        /* outside the library's grid, or the policy's training */
    int iterations;                     /* of all solves in this step */
} pmpc_output;

/* The controller's memory and scratch space. It may be copied or moved between steps. */
typedef struct {
    double opaque[PMPC_WORKSPACE_BYTES / sizeof(double)];
} pmpc_workspace;

/* Prepares a workspace. Call it once, before the first step. */
void pmpc_init(pmpc_workspace *workspace);

/* Forgets the clock, the last plan and the last input. */
void pmpc_reset(pmpc_workspace *workspace);

/* Fills in the problem's defaults and the controller's own preference. A state or parameter
 * without a default becomes NaN, so that a step refuses it until it is set. */
void pmpc_default_input(pmpc_input *input);

/* Gives a parameter one value over the whole horizon. Returns PMPC_BAD_INPUT for a wrong index. */
pmpc_status pmpc_set_parameter(pmpc_input *input, int parameter, double value);

/* Chooses a plan.
 *
 * A number that is not finite, a wrong preference, or parameters that cross a pair of nominal
 * bounds give PMPC_BAD_INPUT. The output then goes on with the last plan, or idles if there is
 * none. */
pmpc_status pmpc_step(pmpc_workspace *workspace, const pmpc_input *input, pmpc_output *output);

#if PMPC_HAS_SOLVER
/* Does the work of the next step that needs no measurement, so that pmpc_step answers sooner. It
 * ignores the state. If the step then has other parameters, another preference or another time, it
 * does that work itself. Returns PMPC_OK or PMPC_BAD_INPUT, and remembers nothing. */
pmpc_status pmpc_prepare(pmpc_workspace *workspace, const pmpc_input *input);
#endif

#if PMPC_HAS_LIBRARY
/* Like pmpc_step, but takes the library's blend or the policy's plan within the bounds, and neither
 * refines nor evaluates it. PMPC_OK then says nothing about the constraints. */
pmpc_status pmpc_lookup(pmpc_workspace *workspace, const pmpc_input *input, pmpc_output *output);
#endif

/* A status in words, and an objective's name in UTF-8. Both are "" for a wrong argument. */
const char *pmpc_status_text(pmpc_status status);
const char *pmpc_objective_name(int objective);

#ifdef __cplusplus
}
#endif

#endif
