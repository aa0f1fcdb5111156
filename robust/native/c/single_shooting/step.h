/* What single shooting keeps from one step of a solve to the next. */

typedef struct {
    Convexifier convexifier;
    WorkingSet kept;
    double direction[WIDTH];
    double radius; /* of the trust region */
} Stepper;
