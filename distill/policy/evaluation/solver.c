/* Online RHO as its authors run it, compiled: 20 steps of Adam at rate 1 on the logits of the shares,
   over 1,000 given normals for each arm. It is the hardest peer for speed. */
#include <math.h>

enum { DRAWS = 1000, STEPS = 20, MOST_ARMS = 1000 };

struct problem {
  int arms;
  const float *mu, *sigma, *kappa, *z; /* z is [arms][DRAWS] */
  float *shares;
};

static void softmax(int arms, const float *logits, float *shares) {
  float total = 0;
  for (int a = 0; a < arms; a++) shares[a] = expf(logits[a]), total += shares[a];
  for (int a = 0; a < arms; a++) shares[a] /= total;
}

/* by_v[a] sums z over the draws that arm a wins. */
static void winning_draws(const struct problem *p, const float *v, float *by_v) {
  float lead[DRAWS];
  int leader[DRAWS];
  for (int d = 0; d < DRAWS; d++) lead[d] = p->mu[0] + v[0] * p->z[d], leader[d] = 0;
  for (int a = 1; a < p->arms; a++) {
    const float *z = p->z + a * DRAWS, mu = p->mu[a], width = v[a];
    for (int d = 0; d < DRAWS; d++) {
      float value = mu + width * z[d];
      leader[d] += (a - leader[d]) & -(value > lead[d]);
      lead[d] = fmaxf(lead[d], value);
    }
  }
  for (int a = 0; a < p->arms; a++) by_v[a] = 0;
  for (int d = 0; d < DRAWS; d++) by_v[leader[d]] += p->z[leader[d] * DRAWS + d];
}

void solve(const struct problem *p) {
  float logits[MOST_ARMS], mean[MOST_ARMS], square[MOST_ARMS], v[MOST_ARMS], pull[MOST_ARMS];
  float mean_decay = 1, square_decay = 1;
  for (int a = 0; a < p->arms; a++) logits[a] = p->z[a * DRAWS] / 3, mean[a] = square[a] = 0;
  for (int step = 0; step < STEPS; step++) {
    softmax(p->arms, logits, p->shares);
    for (int a = 0; a < p->arms; a++) {
      float information = p->shares[a] * p->kappa[a];
      v[a] = p->sigma[a] * sqrtf(information / (1 + information));
    }
    winning_draws(p, v, pull);
    float total = 0; /* pull becomes share * dV/dshare */
    for (int a = 0; a < p->arms; a++) {
      pull[a] *= v[a] / (2 * DRAWS * (1 + p->shares[a] * p->kappa[a]));
      total += pull[a];
    }
    mean_decay *= 0.9f, square_decay *= 0.999f;
    for (int a = 0; a < p->arms; a++) {
      float gradient = pull[a] - p->shares[a] * total;
      mean[a] = 0.9f * mean[a] + 0.1f * gradient;
      square[a] = 0.999f * square[a] + 0.001f * gradient * gradient;
      logits[a] += mean[a] / (1 - mean_decay) / (sqrtf(square[a] / (1 - square_decay)) + 1e-8f);
    }
  }
  softmax(p->arms, logits, p->shares);
}

/* Multiply and add in twelve independent strands, to find this machine's arithmetic peak. */
#ifdef __AVX512F__
typedef float strand __attribute__((vector_size(64)));
#elif defined(__AVX__)
typedef float strand __attribute__((vector_size(32)));
#else
typedef float strand __attribute__((vector_size(16)));
#endif

double multiply_adds(int rounds, volatile float *seed) {
  strand sums[12], factor = (strand){0} + *seed;
  for (int i = 0; i < 12; i++) sums[i] = factor * *seed + (float)i;
  for (int round = 0; round < rounds; round++)
    for (int i = 0; i < 12; i++) sums[i] = sums[i] * factor + factor;
  for (int i = 0; i < 12; i++)
    for (unsigned lane = 0; lane < sizeof(strand) / 4; lane++) seed[1] = sums[i][lane];
  return 12.0 * rounds * (sizeof(strand) / 4);
}
