/* Kernels. Where the compiler has GCC's vector types they use them, and else plain floats.
   Define POLICY_SCALAR to force the latter. */

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "-ffast-math, -Ofast and -ffinite-math-only remove the checks for NaN: add -fno-fast-math"
#endif
typedef char leave_out_fsingle_precision_constant[sizeof(1.0) == sizeof(double) ? 1 : -1];

#if defined(__GNUC__) && !defined(POLICY_SCALAR)
#if defined(__AVX512F__)
#include <immintrin.h>
#define LANES 16
#elif defined(__AVX2__)
#define LANES 8
#else
#define LANES 4
#endif
typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int32_t ints __attribute__((vector_size(4 * LANES)));
#else
#define LANES 1
typedef float floats;
typedef int32_t ints;
#endif

#ifdef __GNUC__
#define KERNEL static inline __attribute__((always_inline, unused))
#define ROUTINE static __attribute__((unused))
#define APART static __attribute__((noinline, unused))
#define ALIGNED __attribute__((aligned(64)))
#define COPY __builtin_memcpy
#define SQUARE_ROOT __builtin_sqrt
#define ENDLESS __builtin_inf()
#else
#include <math.h>
#include <string.h>
#define KERNEL static inline
#define ROUTINE static inline
#define APART static inline
#define ALIGNED
#define COPY memcpy
#define SQUARE_ROOT sqrt
#define ENDLESS HUGE_VAL
#endif

#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8
#define UNROLLED _Pragma("GCC unroll 16")
#define NOT_UNROLLED _Pragma("GCC unroll 1") /* so that it is vectorised instead */
#else
#define UNROLLED
#define NOT_UNROLLED
#endif

#define EACH(i, n) for (size_t i = 0; i < (size_t)(n); i++)
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))

/* The next `bytes` of the workspace, aligned to a cache line. Clang makes a long chain of these,
   inline, into code that grows with its square. */
LOOP void *take(unsigned char **memory, size_t bytes) {
  unsigned char *start = *memory + (-(uintptr_t)*memory & 63);
  *memory = start + bytes;
  return start;
}

KERNEL size_t within(int64_t index, size_t length) {
  return index < 0 ? 0 : (uint64_t)index < length ? (size_t)index : length - 1;
}

/* Vectors. */

KERNEL floats load(const float *from) { floats v; COPY(&v, from, sizeof v); return v; }
KERNEL void store(float *to, floats v) { COPY(to, &v, sizeof v); }
KERNEL ints bits_of(floats v) { ints bits; COPY(&bits, &v, sizeof bits); return bits; }
KERNEL floats from_bits(ints bits) { floats v; COPY(&v, &bits, sizeof v); return v; }
KERNEL floats zeros(void) { floats v = {0}; return v; }

#if LANES >= 4
typedef float four __attribute__((vector_size(16)));

KERNEL four folded(floats v) {
  union { floats whole; four parts[LANES / 4]; } split = {v};
  four sum = split.parts[0];
  for (int part = 1; part < LANES / 4; part++) sum += split.parts[part];
  return sum;
}

KERNEL float sum_of(floats v) {
  four sum = folded(v);
  return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}
#else
KERNEL float sum_of(floats v) { return v; }
#endif

#if LANES == 16
KERNEL __mmask16 first_lanes(size_t n) { return (__mmask16)(n < 16 ? (1u << n) - 1 : 0xffff); }

/* The sum of each of 16 vectors. Each round halves their number, and the lanes that each sum has. */
KERNEL floats sums_of(floats *v) {
  const __m512i even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
  const __m512i odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
  UNROLLED for (int left = 8; left; left /= 2)
    UNROLLED EACH(i, left)
      v[i] = _mm512_permutex2var_ps(v[2 * i], even, v[2 * i + 1]) + _mm512_permutex2var_ps(v[2 * i], odd, v[2 * i + 1]);
  return v[0];
}
#endif

KERNEL floats as_floats(ints whole) {
#if LANES == 1
  return (float)whole;
#elif defined(__clang__) || __GNUC__ >= 9
  return __builtin_convertvector(whole, floats);
#else
  floats v;
  EACH(lane, LANES) v[lane] = (float)whole[lane];
  return v;
#endif
}

/* Adding 1.5 * 2^23 rounds a float to a whole number, and leaves that number in its low bits. It is
   read from those bits: to subtract again would not round under x87's wider registers, or where the
   compiler may regroup sums. */
#define ROUNDER 12582912.0f
#define ROUNDER_BITS 0x4b400000

/* 2^r for |r| <= 1/2, by a minimax polynomial that is within 1e-7. */
KERNEL floats power_of_two(floats r) {
  floats series = (r * 0.00132647271f + 0.00967151265f) * r + 0.0555073374f;
  return ((series * r + 0.240222421f) * r + 0.693146978f) * r + 1.0f;
}

/* exp(x) = 2^n 2^r, for a whole n. |x| counts as at most 87. */
KERNEL floats exp_of(floats x) {
#if LANES == 16
  x = _mm512_min_ps(_mm512_max_ps(x, zeros() - 87.0f), zeros() + 87.0f);
  floats whole = _mm512_roundscale_ps(x * 1.44269504f, _MM_FROUND_NO_EXC);
  return _mm512_scalef_ps(power_of_two(x * 1.44269504f - whole), whole);
#else
  ints beyond = (bits_of(x) & 0x7fffffff) - 0x42ae0000;
  x = from_bits(bits_of(x) - (beyond & ~(beyond >> 31)));
  ints n = bits_of(x * 1.44269504f + ROUNDER) - ROUNDER_BITS;
  return from_bits(bits_of(power_of_two(x * 1.44269504f - as_floats(n))) + n * (1 << 23));
#endif
}

/* log(x) = n log(2) + 2 atanh(s), where x = 2^n m, m is within a factor of sqrt(2) of 1, and
   s = (m - 1) / (m + 1). x must be positive. */
KERNEL floats log_of(floats x) {
  ints offset = (bits_of(x) & 0x7fffffff) - 0x3f3504f3;
  floats n = as_floats(offset >> 23);
  floats m = from_bits((offset & 0x007fffff) + 0x3f3504f3);
  floats s = (m - 1.0f) / (m + 1.0f), s2 = s * s;
  floats tail = (((s2 * (2.0f / 9) + 2.0f / 7) * s2 + 2.0f / 5) * s2 + 2.0f / 3) * s2;
  return n * 0.693359375f + ((s * tail - n * 2.12194440e-4f) + 2.0f * s);
}

#define MAP(name)                                                                     \
  KERNEL void name##_float(const float *x, float *out, size_t n) {                    \
    size_t i = 0;                                                                     \
    for (; i + LANES <= n; i += LANES) store(out + i, name##_of(load(x + i)));        \
    if (i < n) {                                                                      \
      float rest[LANES] = {0};                                                        \
      EACH(lane, LANES) if (i + lane < n) rest[lane] = x[i + lane];                   \
      store(rest, name##_of(load(rest)));                                             \
      EACH(lane, LANES) if (i + lane < n) out[i + lane] = rest[lane];                 \
    }                                                                                 \
  }
MAP(exp)
MAP(log)

/* x / (1 + exp(-x)), in two passes. One long chain of steps would leave the processor waiting. */
KERNEL void silu_float(const float *x, float *out, size_t n) {
  size_t whole = n - n % LANES;
  for (size_t start = 0; start < whole; start += 512) {
    size_t end = SMALLER(start + 512, whole);
    for (size_t i = start; i < end; i += LANES) store(out + i, exp_of(-load(x + i)));
    for (size_t i = start; i < end; i += LANES) store(out + i, load(x + i) / (1.0f + load(out + i)));
  }
  for (size_t i = whole; i < n; i++) out[i] = -x[i];
  exp_float(out + whole, out + whole, n - whole);
  for (size_t i = whole; i < n; i++) out[i] = x[i] / (1.0f + out[i]);
}

/* The same two functions in double precision. exp gives 0 below -700. */

KERNEL double exp_of_double(double x) {
  const double rounder = 6755399441055744.0;
  double held = LARGER(SMALLER(x, 700.0), -700.0);
  double shifted = held * 1.4426950408889634 + rounder;
  uint64_t bits, exponent;
  COPY(&exponent, &shifted, sizeof exponent);
  double n = (double)(int32_t)(uint32_t)exponent;
  double r = (held - n * 0.693147180369123816490) - n * 1.90821492927058770002e-10, r2 = r * r;
  double odd = 1.0 / 39916800, even = 1.0 / 479001600;
  odd = (((odd * r2 + 1.0 / 362880) * r2 + 1.0 / 5040) * r2 + 1.0 / 120) * r2 + 1.0 / 6;
  even = ((((even * r2 + 1.0 / 3628800) * r2 + 1.0 / 40320) * r2 + 1.0 / 720) * r2 + 1.0 / 24) * r2;
  double result = 1.0 + (r + r2 * (0.5 + r * odd + even));
  COPY(&bits, &result, sizeof bits);
  bits = (bits + (exponent << 52)) & -(uint64_t)(x >= -700.0);
  COPY(&result, &bits, sizeof result);
  return result;
}

LOOP void exp_double(const double *x, double *out, size_t n) {
  EACH(i, n) out[i] = exp_of_double(x[i]);
}

APART void log_double(const double *x, double *out, size_t n) {
  const int64_t root_of_half = 0x3fe6a09e667f3bcd, mantissa = 0x000fffffffffffff;
  EACH(i, n) {
    int64_t bits;
    double m, series = 0;
    COPY(&bits, x + i, sizeof bits);
    int64_t offset = (bits & INT64_MAX) - root_of_half;
    bits = (offset & mantissa) + root_of_half;
    COPY(&m, &bits, sizeof m);
    double s = (m - 1) / (m + 1);
    for (int power = 21; power > 0; power -= 2) series = series * s * s + 2.0 / power;
    out[i] = (double)(offset >> 52) * 0.6931471805599453 + s * series;
  }
}

/* Sums and maxima run in four strands, since a compiler may not reorder them itself. */
#define SOFTMAX(type)                                                                       \
  KERNEL void softmax_##type(const type *x, type *out, size_t rows, size_t n) {             \
    EACH(r, rows) {                                                                         \
      const type *row = x + r * n;                                                          \
      type most[4] = {row[0], row[0], row[0], row[0]};                                      \
      EACH(i, n / 4) EACH(k, 4) most[k] = LARGER(row[4 * i + k], most[k]);                  \
      for (size_t i = n / 4 * 4; i < n; i++) most[0] = LARGER(row[i], most[0]);             \
      type top = LARGER(LARGER(most[0], most[1]), LARGER(most[2], most[3]));                \
      EACH(i, n) out[r * n + i] = row[i] - top;                                             \
    }                                                                                       \
    exp_##type(out, out, rows * n);                                                         \
    EACH(r, rows) {                                                                         \
      type *row = out + r * n;                                                              \
      double sums[4] = {0};                                                                 \
      EACH(i, n / 4) EACH(k, 4) sums[k] += row[4 * i + k];                                  \
      for (size_t i = n / 4 * 4; i < n; i++) sums[0] += row[i];                             \
      type scale = (type)(1 / ((sums[0] + sums[1]) + (sums[2] + sums[3])));                 \
      EACH(i, n) row[i] *= scale;                                                           \
    }                                                                                       \
  }
SOFTMAX(double)
#if LANES != 16
SOFTMAX(float)
#else
KERNEL void softmax_float(const float *x, float *out, size_t rows, size_t n) {
  EACH(r, rows) {
    const float *from = x + r * n;
    float *to = out + r * n;
    floats most = zeros() + from[0], total = zeros();
    for (size_t i = 0; i < n; i += 16)
      most = _mm512_max_ps(most, _mm512_mask_loadu_ps(most, first_lanes(n - i), from + i));
    float top = _mm512_reduce_max_ps(most);
    for (size_t i = 0; i < n; i += 16) {
      __mmask16 lanes = first_lanes(n - i);
      floats powers = _mm512_maskz_mov_ps(lanes, exp_of(_mm512_maskz_loadu_ps(lanes, from + i) - top));
      _mm512_mask_storeu_ps(to + i, lanes, powers);
      total += powers;
    }
    float scale = 1 / sum_of(total);
    for (size_t i = 0; i < n; i += 16)
      _mm512_mask_storeu_ps(to + i, first_lanes(n - i), _mm512_maskz_loadu_ps(first_lanes(n - i), to + i) * scale);
  }
}
#endif

/* Along the rows or the columns of a matrix. */

KERNEL double chosen(double mask, double a, double b) { return mask != 0 ? a : b; }

#define PLUS(a, b) ((a) + (b))
#define REDUCE(name, JOINED)                                                                      \
  LOOP void name##_across(const double *restrict x, double *restrict out, size_t rows, size_t n) { \
    EACH(r, rows) {                                                                               \
      double found = x[r * n];                                                                    \
      for (size_t i = 1; i < n; i++) found = JOINED(x[r * n + i], found);                         \
      out[r] = found;                                                                             \
    }                                                                                             \
  }                                                                                               \
  LOOP void name##_down(const double *restrict x, double *restrict out, size_t rows, size_t n) { \
    EACH(i, n) out[i] = x[i];                                                                     \
    for (size_t r = 1; r < rows; r++) EACH(i, n) out[i] = JOINED(x[r * n + i], out[i]);           \
  }
REDUCE(sum, PLUS)
REDUCE(largest, LARGER)
REDUCE(smallest, SMALLER)

LOOP void running_sums(const double *restrict x, double *restrict out, size_t n, size_t stride) {
  EACH(i, stride) out[i] = x[i];
  for (size_t i = stride; i < n; i++) out[i] = out[i - stride] + x[i];
}

/* Orders. Ties go by position, as in ONNX. */

KERNEL int64_t first_extreme(const double *x, size_t n, double sign) {
  size_t best = 0;
  double most = sign * x[0];
  for (size_t i = 1; i < n; i++) {
    best = sign * x[i] > most ? i : best;
    most = LARGER(sign * x[i], most);
  }
  return (int64_t)best;
}

KERNEL void invert(const int64_t *order, int64_t *inverse, size_t n) {
  EACH(i, n) inverse[i] = 0;
  EACH(i, n) inverse[within(order[i], n)] = (int64_t)i;
}

/* Short runs are ranked by counting, which has no branches, and then the runs are merged. */
#define RUN (LANES == 16 ? 128 : 64)
ROUTINE void sort(const double *restrict x, int64_t *order, int64_t *spare, size_t n) {
  int64_t *from = order, *to = spare;
  for (size_t start = 0; start < n; start += RUN) {
    int64_t length = (int64_t)SMALLER(RUN, n - start), rank[RUN];
    double run[RUN];
    for (int64_t first = 0; first < length; first += 16) {
      int64_t below[16] = {0};
      for (int64_t i = first; i < first + 16; i++) run[i] = x[start + (size_t)SMALLER(i, length - 1)];
      const double *others = x + start, *own = run + first;
      int64_t j = 0;
      for (; j < first; j++) NOT_UNROLLED EACH(i, 16) below[i] += others[j] <= own[i];
      for (; j < SMALLER(first + 16, length); j++)
        NOT_UNROLLED for (int64_t i = 0; i < 16; i++)
          below[i] += (others[j] < own[i]) | ((others[j] == own[i]) & (j < first + i));
      for (; j < length; j++) NOT_UNROLLED EACH(i, 16) below[i] += others[j] < own[i];
      COPY(rank + first, below, sizeof below);
    }
    EACH(i, length) from[start + i] = 0;
    EACH(i, length) from[start + (size_t)rank[i]] = (int64_t)(start + i);
  }
  for (size_t width = RUN; width < n; width *= 2) {
    for (size_t start = 0; start < n; start += 2 * width) {
      size_t middle = SMALLER(start + width, n), end = SMALLER(start + 2 * width, n);
      size_t left = start, right = middle, at = start;
      while (left < middle && right < end) {
        size_t later = x[from[right]] < x[from[left]];
        to[at++] = from[later ? right : left];
        right += later;
        left += 1 - later;
      }
      while (left < middle) to[at++] = from[left++];
      while (right < end) to[at++] = from[right++];
    }
    int64_t *merged = to;
    to = from;
    from = merged;
  }
  if (from != order) EACH(i, n) order[i] = from[i];
}

/* Products. x[r][k] is at x[r * down + k * across]. */

/* A block of the result stays in registers: 15 vectors where there are 32, and else 10. One with
   few rows is wider, so that its sums do not wait for each other. */
enum { BLOCK_ROWS = 5, BLOCK_VECTORS = LANES == 16 ? 3 : 2, WIDEST_BLOCK = 6 };

KERNEL void block(const float *x, size_t down, size_t across, const float *weights, const float *bias,
                  float *out, size_t rows, size_t depth, size_t columns, size_t vectors) {
  floats sums[BLOCK_ROWS][WIDEST_BLOCK];
  UNROLLED EACH(r, rows) UNROLLED EACH(v, vectors) sums[r][v] = bias ? load(bias + v * LANES) : zeros();
  EACH(k, depth) {
    UNROLLED EACH(v, vectors) {
      floats weight = load(weights + k * columns + v * LANES);
      UNROLLED EACH(r, rows) sums[r][v] += weight * x[r * down + k * across];
    }
  }
  UNROLLED EACH(r, rows) UNROLLED EACH(v, vectors) store(out + r * columns + v * LANES, sums[r][v]);
}

KERNEL void strip(const float *x, size_t down, size_t across, const float *weights, const float *bias,
                  float *out, size_t rows, size_t depth, size_t columns) {
  size_t width = rows > 2 ? BLOCK_VECTORS : WIDEST_BLOCK;
  size_t vectors = columns / LANES, whole = vectors - vectors % width;
  for (size_t at = 0; at < whole * LANES; at += width * LANES)
    block(x, down, across, weights + at, bias ? bias + at : 0, out + at, rows, depth, columns, width);
  if (whole < vectors) {
    size_t at = whole * LANES;
    block(x, down, across, weights + at, bias ? bias + at : 0, out + at, rows, depth, columns, vectors - whole);
  }
  for (size_t c = vectors * LANES; c < columns; c++) {
    EACH(r, rows) {
      float sum = bias ? bias[c] : 0;
      EACH(k, depth) sum += weights[k * columns + c] * x[r * down + k * across];
      out[r * columns + c] = sum;
    }
  }
}

/* A single row has too few sums to keep the processor busy, so each is taken in four strands. */
KERNEL void lone_row(const float *x, const float *weights, float *out, size_t depth, size_t columns) {
  for (size_t at = 0; at < columns; at += LANES) {
    floats sums[4] = {zeros(), zeros(), zeros(), zeros()};
    for (size_t k = 0; k < depth; k += 4)
      UNROLLED EACH(i, 4) sums[i] += load(weights + (k + i) * columns + at) * x[k + i];
    store(out + at, (sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
}

/* out = x weights + bias, for weights of [depth][columns]. */
KERNEL void dense(const float *x, size_t down, size_t across, const float *weights, const float *bias,
                  float *out, size_t rows, size_t depth, size_t columns) {
  if (rows == 1 && across == 1 && !bias && depth % 4 == 0 && columns % LANES == 0) {
    lone_row(x, weights, out, depth, columns);
    return;
  }
  size_t r = 0;
  for (; r + BLOCK_ROWS <= rows; r += BLOCK_ROWS)
    strip(x + r * down, down, across, weights, bias, out + r * columns, BLOCK_ROWS, depth, columns);
  if (r + 4 == rows) {
    strip(x + r * down, down, across, weights, bias, out + r * columns, 4, depth, columns);
    return;
  }
  for (; r + 2 <= rows; r += 2)
    strip(x + r * down, down, across, weights, bias, out + r * columns, 2, depth, columns);
  if (r < rows) strip(x + r * down, down, across, weights, bias, out + r * columns, 1, depth, columns);
}

/* out[r][c] = the dot product of x's row r and y's row c. */
KERNEL void dots(const float *x, const float *y, float *out, size_t rows, size_t depth, size_t columns) {
#if LANES == 16
  if (depth % 16 == 0) {
    /* Sixteen rows of the longer side at a time, so that their sums share the work of adding up. */
    const float *many = columns == 1 ? x : y, *few = columns == 1 ? y : x;
    size_t length = columns == 1 ? rows : columns;
    for (size_t start = 0; start < length; start += 16) EACH(r, columns == 1 ? 1 : rows) {
      floats sums[16];
      UNROLLED EACH(i, 16) {
        const float *row = many + SMALLER(start + i, length - 1) * depth;
        sums[i] = load(few + r * depth) * load(row);
        for (size_t k = 16; k < depth; k += 16) sums[i] += load(few + r * depth + k) * load(row + k);
      }
      _mm512_mask_storeu_ps(out + r * length + start, first_lanes(length - start), sums_of(sums));
    }
    return;
  }
#endif
  EACH(c, columns) EACH(r, rows) {
    floats sums = zeros();
    float rest = 0;
    EACH(v, depth / LANES) sums += load(x + r * depth + v * LANES) * load(y + c * depth + v * LANES);
    for (size_t k = depth / LANES * LANES; k < depth; k++) rest += x[r * depth + k] * y[c * depth + k];
    out[r * columns + c] = sum_of(sums) + rest;
  }
}

/* Any other product, in either precision. */
#define PRODUCT(type, x, down, across, y, y_down, y_across, out, rows, depth, columns)      \
  EACH(r, rows) {                                                                           \
    type *row = (out) + r * (columns);                                                      \
    EACH(c, columns) row[c] = 0;                                                            \
    EACH(k, depth) EACH(c, columns)                                                         \
      row[c] += (x)[r * (down) + k * (across)] * (y)[k * (y_down) + c * (y_across)];        \
  }

LOOP void product(const double *restrict x, const double *restrict y, double *restrict out,
                     size_t rows, size_t depth, size_t columns) {
  PRODUCT(double, x, depth, 1, y, columns, 1, out, rows, depth, columns)
}
