/* SPDX-License-Identifier: GPL-2.0 */
/* What guards.py puts around each guard. */
#ifndef MUTANTS_SWITCH_H
#define MUTANTS_SWITCH_H

/* A guard fires if its @value is not 0. Returns that, or 0 if the guard is switched off. */
long guard_switch(unsigned int number, long value);

void __real_test_run(const char *name, void (*test)(void));
void __wrap_test_run(const char *name, void (*test)(void));

#endif
