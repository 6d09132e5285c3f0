/* SPDX-License-Identifier: GPL-2.0 */
/* Checks the figures that the store reports. */
#ifndef SIM_AUDIT_H
#define SIM_AUDIT_H

#include "driver/store/store.h"

/* Holds at any moment. */
void audit_sums(const struct store_info *info);
/* For a volume at rest just after a checkpoint. False if the cleaner got in the way. */
bool audit_map(void);

#endif
