/* Plans from elsewhere, such as a library. */

/* Others that may be better than the plan on offer, and the frame to compare them in. */
typedef struct {
    int count;
    Frame frame;
    int is_frame_guessed;
    double promised[OBJECTIVES]; /* the most that they cost where they were made */
    double plans[MOST_RIVALS][PLAN];
} Rivals;

/* Gives a plan for each of `count` preferences, and unless that is null it may list `rivals` of the
 * first. Returns 1 if the state or the parameters lie outside what it knows, -1 if it has no plans,
 * and else 0. */
typedef int Offer(void *source, const double *state, const double *parameters, const Frame *frame,
                  const double *preferences, int count, double *plans, Rivals *rivals);
