/* What multiple shooting keeps from one step of a solve to the next. */

typedef struct {
    Vectors direction;
    double moves[DECISION];
    double defects[SOME(PATH)], defect_weights[SOME(PATH)]; /* the former are the last trial's */
    double decrease, curvature; /* that the direction predicts, and along it if there are defects */
    double multipliers[LINES], costates[SOME(PATH)]; /* those that the Hessian is taken with */
    double next_costates[SOME(PATH)];
    double trust;   /* how far those two follow the last program's */
    double damping; /* the least shift, which stands in for a trust region */
    double barrier; /* at which the next program starts */
    double square;  /* of the direction, as the shift weighs it */
    double reach;   /* its longest part in units, the states included */
    double moved;   /* the sum of those since the Hessian was taken */
    int is_exact;              /* the Hessian has the dynamics, with multipliers that were found */
    int keeps_hessian;         /* for the next step, with its factors */
    int is_first, is_warm, failures; /* it is warm if there are multipliers to start from */
} Stepper;
