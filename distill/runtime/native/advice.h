/* distill's advice from counts, written by `distill compile`. It is C99, allocates nothing and keeps
   no state. For speed, build advice.c with -O3 -march=native -fno-math-errno -ffp-contract=fast.
   Without -fno-math-errno, link with -lm for the square root. */

#ifndef DISTILL_ADVICE_H
#define DISTILL_ADVICE_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {{
#endif

#define ADVICE_MAX_BATCHES {most_batches}
#define ADVICE_MAX_ARMS {most_arms}

/* The scratch memory that one call needs, at any alignment. Each thread needs its own. */
#define ADVICE_WORKSPACE_BYTES(batches, arms) \
  ({workspace})

enum {{
  ADVICE_OK,
{refusals}
  ADVICE_RESULTS
}};

/* `count`, `total` and `total_squares` are [batches][arms]: the units, and the sums of their outcomes
   and of those outcomes' squares. For a rate, both sums are the successes. `expected_loss` is one
   number, and the other outputs have one for each arm. The result is ADVICE_OK, or names the first
   input that is not valid; then nothing is written. */
{signature};

/* Run the export's reference vectors, to check this build. The workspace is one for these many batches
   and arms. The result is 0 if all agree. */
#define ADVICE_SELF_TEST_BATCHES {tested_batches}
#define ADVICE_SELF_TEST_ARMS {tested_arms}
int advice_self_test(void *workspace);

#ifdef __cplusplus
}}
#endif

#endif
