/* Starts main on a bare Cortex-M4F. Output and the exit code reach the host by semihosting. */
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
#define UNTOUCHED 0xA5

extern char data_image[], data_start[], data_end[], bss_start[], bss_end[];
extern char stack_bottom[], stack_top[];
void initialise_monitor_handles(void);
int main(void);

static void fault(void) { _exit(3); }

void reset(void) {
    COPROCESSOR_ACCESS |= 0xFu << 20; /* switches the floating-point unit on */
    __asm__ volatile("dsb\n isb");
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    memset(stack_bottom, UNTOUCHED, (size_t)(stack_top - stack_bottom) - 256);
    initialise_monitor_handles();

    const int status = main();

    const char *deepest = stack_bottom;
    while (*deepest == UNTOUCHED) ++deepest;
    printf("stack used, printf included: %d bytes\n", (int)(stack_top - deepest));
    fflush(stdout);
    _exit(deepest == stack_bottom ? 4 : status);
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))stack_top, reset, fault, fault, fault, fault, fault};
