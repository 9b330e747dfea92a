/* A distill policy, written by `distill compile`. It is C99, allocates nothing and keeps no state.
   For speed, build policy.c with -O3 -march=native -fno-math-errno -ffp-contract=fast. Without
   -fno-math-errno, link with -lm for the square root. */

#ifndef DISTILL_POLICY_H
#define DISTILL_POLICY_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {{
#endif

{sizes}

/* The scratch memory that one call needs, at any alignment. Each thread needs its own. */
#define POLICY_WORKSPACE_BYTES(arms) ({workspace})

enum {{
  POLICY_OK,
{refusals}
  POLICY_RESULTS
}};

/* Write each arm's share of the next batch to `allocation`. Arrays have an entry for each arm.
   The result is POLICY_OK, or names the first input that is not valid; then nothing is written. */
{signature};

/* Run the export's reference vectors, to check this build. The workspace is one for
   POLICY_SELF_TEST_ARMS arms. The result is 0, or the number from 1 of the first model that fails. */
#define POLICY_SELF_TEST_ARMS {tested_arms}
int policy_self_test(void *workspace);

#ifdef __cplusplus
}}
#endif

#endif
