/* Steps the exported controller `it` for each request on standard input. */
#include <stdio.h>

#include "it.h"

enum { RESET = 1, LOOK_UP = 2, INTERRUPT = 4 };

static int count_down(void *left) { return (*(int *)left)-- <= 0; }

int main(void) {
    static it_workspace workspace;
    it_input input;
    it_output output;
    int request, status, left;
    it_init(&workspace);
    it_default_input(&input);
    fwrite(&input, sizeof input, 1, stdout);
    fflush(stdout);
    while (fread(&request, sizeof request, 1, stdin) && fread(&input, sizeof input, 1, stdin)) {
        if (request & RESET) it_reset(&workspace);
        if (request & INTERRUPT) left = 1, input.interrupt = count_down, input.context = &left;
#if IT_HAS_LIBRARY
        status = (int)(request & LOOK_UP ? it_lookup : it_step)(&workspace, &input, &output);
#else
        status = (int)it_step(&workspace, &input, &output);
#endif
        fwrite(&status, sizeof status, 1, stdout);
        fwrite(&output, sizeof output, 1, stdout);
        fflush(stdout);
    }
    return 0;
}
