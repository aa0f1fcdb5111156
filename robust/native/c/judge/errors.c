/* The errors of a plan's integration, as `ocp.transcription.Accuracy` has them. */

typedef struct {
    double of_states, of_costs;
} Errors;

#if !INTEGRATES
static Errors integration_errors(Horizon *h, double tolerated) {
    (void)h, (void)tolerated;
    return (Errors){0, 0};
}
#endif
