/* The state of a solve, its merit function, and what each way of shooting provides for it. */

/* Of violation, against a merit whose slopes are about 1. */
#define FIRST_PRICE BY_PRECISION(1e4, 1e2)
#define MEMORY 6        /* the iterates that a full step is compared with */
#define SHORT_STEP 30   /* tolerances: the longest that can be the last */
/* Kept from the bounds, if the model has no slope on them. */
#define MARGIN BY_PRECISION(1e-7, 1e-5)
#define AT_A_BOUND BY_PRECISION(1e-12, 1e-6) /* in units */
#define CLEAR_GAIN BY_PRECISION(1e-6, 1e-4)  /* a share of the merit */
#define WELL_ABOVE_NOISE BY_PRECISION(1e4, 30)

typedef struct {
    Program program;
    Stepper stepper;
    Attempt now, trial, best; /* the best is a rollout */
    Score recent[MEMORY];
    double multipliers[LINES];
    double penalty, defect_price; /* on violation, and on the defects between the nodes */
    double margin;
    double state_noise; /* what the last digits of the states are worth, where that is known */
    int steps_since; /* the solve whose multipliers are still here; -1 if they are of no use */
    int was_bold;    /* a long step has crossed ground that is not convex */
    int is_cautious; /* steps start short, and keep the exact Hessian */
    int is_prepared; /* the first program is there already, but for its first node */

    /* Of the direction that was found last: */
    double length;      /* its longest part, in units */
    double last_length; /* that of the step before it, or 0 unless that was a full one */
    int is_shifted;     /* the Hessian was changed for it */
    int is_hemmed;      /* a trust region has shortened it */
    int is_provisional; /* it can show no optimum, however short it is */

    double tolerance;
    int most_iterations;
    int enough_iterations; /* after these a step that went well is enough; 0 for never */
    int (*interrupted)(void *); /* asked before each iteration, unless it is null */
    void *context;
    long iterations; /* counts up over solves */
} Sqp;

/* Scores `now`, and leaves it in the nodes. */
static void begin_steps(Sqp *q);
/* Linearises at `now`, which is in the nodes. Returns 0 if the slopes are not finite. */
static int prepare_program(Sqp *q, int is_first);
/* Returns the decrease that the direction predicts, or NaN if there is none to trust. */
static double find_direction(Sqp *q);
/* The penalised merit after a share of the direction, which is left in `trial` and the nodes. */
static double try_share(Sqp *q, double share);
/* The same for the last step tried, bent to follow the curved constraints that it left. */
static double try_correction(Sqp *q);
/* Whether the full step to `now`, from a penalised merit of `before`, did about as predicted. */
static int went_as_predicted(const Sqp *q, double before, double decrease);
/* Learns from the share that was taken. Returns 0 if there is no point in going on. */
static int adapt_steps(Sqp *q, double share, double decrease, int descended);
/* Whether the last program found it cheaper to violate the hard lines that are grouped with a
 * first one than to meet them. */
static int gives_up(const Program *p, int line);

static void keep_if_best(Sqp *q, const Attempt *attempt) {
    if (attempt->score.unjoined == 0 &&
        ranks_before(&q->program.aim, &attempt->score, &q->best.score))
        q->best = *attempt;
}

static double penalised(const Sqp *q, const Score *score) {
    if (isinf(score->violation)) return INFINITY;
    return score_merit(&q->program.aim, score) + q->defect_price * score->unjoined +
           q->penalty * (score->violation + (RIGIDITY - 1) * score->rigid);
}

/* The size of the rounding errors in the penalised merit. */
static double merit_noise(const Sqp *q) {
    const Aim *aim = &q->program.aim;
    double size = q->penalty * (1 + q->now.score.violation);
    for (int i = 0; i < OBJECTIVES; ++i)
        size += (aim->preference[i] + aim->added[i]) * aim->weight[i] *
                (fabs(q->now.score.worst[i]) + fabs(aim->reference[i]));
    return ROUNDING * size + q->state_noise;
}

/* The penalty must exceed every hard row's multiplier, and a larger one only shortens steps. */
static void update_penalty(Sqp *q) {
    const Program *p = &q->program;
    double needed = 0;
    for (int first = ROW_LINE(SOFT_ROWS, 0); first < LINES; first += GROUPED) {
        const int row = first / SCENARIOS - OBJECTIVES;
        double sum = gives_up(p, first) ? row_price(p->price, row) : 0;
        for (int line = first; line < first + GROUPED; ++line) sum += fabs(q->multipliers[line]);
        needed = larger(needed, row < SOFT_ROWS + RIGID_ROWS ? sum / RIGIDITY : sum);
    }
    q->penalty = clipped(larger(2 * needed, 0.1 * q->penalty), 1e-10 * p->price, p->price);
}

/* The decrease of the penalised merit to the lines that the program predicts. */
static double predicted_decrease(const Sqp *q) {
    Score predicted;
    score_lines(&q->program.horizon, q->program.lines, &predicted);
    return penalised(q, &q->now.score) - penalised(q, &predicted);
}

/* Moves the program's constants by what it failed to predict of the nodes. */
static void correct_constants(Program *p) {
    for (int line = 0; line < LINES; ++line)
        p->constants[line] += p->horizon.lines[line] - p->lines[line];
}
