/* An example: one step of the controller. Start your own program from this. */
#include <stdio.h>

#include "@name@.h"

int main(void) {
    static pmpc_workspace workspace;
    pmpc_input input;
    pmpc_output output;

    pmpc_init(&workspace);
    pmpc_default_input(&input);
@example@
    const pmpc_status status = pmpc_step(&workspace, &input, &output);

    printf("status: %s\n", pmpc_status_text(status));
    for (int i = 0; i < PMPC_CONTROLS; ++i) printf("u[%d] = %.9g\n", i, output.u[i]);
    for (int i = 0; i < PMPC_OBJECTIVES; ++i)
        printf("worst case of %s = %.9g\n", pmpc_objective_name(i), output.worst_case[i]);
    return status == PMPC_BAD_INPUT;
}
