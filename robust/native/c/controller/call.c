/* What a controller is set up with, what it keeps, and one call of it. */

#define HAS_PATHS (MULTIPLE_SHOOTING && STATES > 0)

typedef struct {
    double offsets[SOME(SCENARIOS * GIVENS)];
    double state_scales[SOME(UNKNOWNS)], control_scales[CONTROLS], limit_scales[SOME(LIMITS)];
    Frame frame;
    double guess[NOMINAL]; /* NaN is "not set" */
    double tolerance;
    int real_time_iterations;
} Settings;

typedef struct {
    Memory last;       /* the plan that was given out last, whatever the status */
    Memory last_valid; /* the last for a valid input, which a bad input goes on with */
    Memory last_good;  /* the last that is worth solving from */
    double parameters[STEPS + 1][SOME(PARAMETERS)]; /* those of last_valid */
    int patience, steps_to_doubt;                   /* see doubt_plan */
    struct {
        int exists;
        double tails[SOME(DECISION - NOMINAL)], path[SOME(HAS_PATHS * PATH)];
    } scenarios; /* the rest of last_good */
} Memories;

#if PMPC_HAS_SOLVER
/* What a step was prepared for, and with. */
typedef struct {
    int exists, clamped;
#if HAS_PATHS
    Seconds time;
    double preference[OBJECTIVES], parameters[STEPS + 1][SOME(PARAMETERS)];
    Frame frame;
    Attempt start;
#endif
} Preparation;
#endif

typedef struct {
#if PMPC_HAS_SOLVER
    Refiner refiner;
    Preparation preparation;
    double shifted_path[SOME(HAS_PATHS * PATH)], still_path[SOME(HAS_PATHS * PATH)];
#else
    Horizon horizon;
#endif
    Memories memories;
    Moment now;
    double state[SOME(STATES)], parameters[STEPS + 1][SOME(PARAMETERS)];
    double preference[OBJECTIVES], decision[DECISION];
    pmpc_status choice; /* how the last plan was found, and how well it is integrated */
    Errors errors;
    int has_used_guess;
} Controller;

#if PMPC_HAS_SOLVER
#define HORIZON_OF(c) (&(c)->refiner.sqp.program.horizon)
#else
#define HORIZON_OF(c) (&(c)->horizon)
#endif

typedef struct {
    const Settings *settings;
    const pmpc_input *input;
    pmpc_output *output;
    double tolerated_error; /* of the states, up to which a bound on it is enough */
    /* These may be null. */
    Offer *offer;
    void *source;
    const double *guessed_path;
} Call;
