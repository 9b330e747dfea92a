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

#ifdef __cplusplus
}}
#endif

#endif
