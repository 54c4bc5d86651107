/* Game, logistic, lasso, sparse_fit and matrices. */
#include "twin.h"

/* One loop takes four rows' products with v into `dots`, and adds four rows, perhaps the same, to `sum` with `weights`. */
static inline void both_sides(long n, const double *R dotted, const double *R v, double *R dots, const double *R added,
                              const double *R weights, double *R sum) {
    double partial[4] = {0};
    for (long j = 0; j < n; j++) {
        double entry = sum[j];
        for (int r = 0; r < 4; r++) partial[r] += dotted[r * n + j] * v[j], entry += weights[r] * added[r * n + j];
        sum[j] = entry;
    }
    memcpy(dots, partial, sizeof partial);
}

/* A step along `gradient`, which is cleared, and then soft thresholding. */
static double threshold(long n, double *R x, double *R gradient, double step, double width) {
    double change = 0;
    for (long j = 0; j < n; j++) {
        double v = x[j] - step * gradient[j];
        change += move(x + j, copysign(fmax(fabs(v) - width, 0), v));
        gradient[j] = 0;
    }
    return change;
}

/* Both players step from x against the strategies `played`, in one pass over the payoffs. */
static void play(long m, const double *R payoff, const double *R x, const double *R played, double *R out) {
    double *p = out, *q = out + m;
    memset(q, 0, 8 * m);
    for (long i = 0; i < m; i += 4) both_sides(m, payoff + i * m, played + m, p + i, payoff + i * m, played + i, q);
    for (long i = 0; i < m; i++) p[i] = x[i] - 0.01 * p[i], q[i] = x[m + i] + 0.01 * q[i];
    double p_level = water_level(m, p, 1), q_level = water_level(m, q, 1);
    for (long i = 0; i < m; i++) p[i] = fmax(p[i] - p_level, 0), q[i] = fmax(q[i] - q_level, 0);
}

void game(long count, long n, double *R x, const double *R payoff) {
    double *R trial = zeros(n), *R next = zeros(n);
    while (count--) {
        double change = 0;
        play(n / 2, payoff, x, x, trial);
        play(n / 2, payoff, x, trial, next);
        for (long i = 0; i < n; i++) change += move(x + i, next[i]);
        if (at_rest(change)) break;
    }
    free(trial);
    free(next);
}

/* In the two dense fits, a block of rows joins the gradient from the cache while the next one is read. So there is one
   more block than the matrix has: the first adds nothing, and the products of the last are dropped. */
void logistic(long count, long n, double *R x, long m, const double *R samples, const double *R labels) {
    double *R gradient = zeros(n), scores[8];
    while (count--) {
        double slopes[8] = {0};
        for (long i = 0, behind = 0; i <= m; behind = i, i += 8) {
            long ahead = i < m ? i : behind;
            for (int r = 0; r < 8; r += 4)
                both_sides(n, samples + (ahead + r) * n, x, scores + r, samples + (behind + r) * n, slopes + r, gradient);
#pragma GCC unroll 1 /* unrolled first, it would call the scalar exp */
            for (int r = 0; r < 8; r++) slopes[r] = -labels[ahead + r] / (1 + exp(labels[ahead + r] * scores[r]));
        }
        if (at_rest(threshold(n, x, gradient, 0.1 / m, 1e-4))) break;
    }
    free(gradient);
}

void lasso(long count, long n, double *R x, const double *R sensing, const double *R measured) {
    const long m = n / 2;
    double *R gradient = zeros(n), predicted[4];
    while (count--) {
        double errors[4] = {0};
        for (long i = 0, behind = 0; i <= m; behind = i, i += 4) {
            long ahead = i < m ? i : behind;
            both_sides(n, sensing + ahead * n, x, predicted, sensing + behind * n, errors, gradient);
            for (int r = 0; r < 4; r++) errors[r] = predicted[r] - measured[ahead + r];
        }
        if (at_rest(threshold(n, x, gradient, 0.01, 1e-4))) break;
    }
    free(gradient);
}

/* One pass over compressed rows, 16 at a time so that `exp` gets whole vectors. */
enum { BATCH = 16 };

__attribute__((optimize("no-tree-vectorize"), noinline)) /* gathers lose on rows this short */
static void score(const int *R starts, const int *R columns, const double *R values, const double *R x, double *R out) {
    for (int r = 0; r < BATCH; r++) {
        double total = 0;
        for (int k = starts[r]; k < starts[r + 1]; k++) total += values[k] * x[columns[k]];
        out[r] = total;
    }
}

void sparse_fit(long count, long n, double *R x, long m, const int *R starts, const int *R columns,
                const double *R values, const double *R labels) {
    double *R gradient = zeros(n), slopes[BATCH];
    while (count--) {
        for (long i = 0; i < m; i += BATCH) {
            score(starts + i, columns, values, x, slopes);
#pragma GCC unroll 1
            for (int r = 0; r < BATCH; r++) slopes[r] = -labels[i + r] / (1 + exp(labels[i + r] * slopes[r]));
            for (int r = 0; r < BATCH; r++)
                for (int k = starts[i + r]; k < starts[i + r + 1]; k++) gradient[columns[k]] += slopes[r] * values[k];
        }
        if (at_rest(threshold(n, x, gradient, 1e-3, 1e-3))) break;
    }
    free(gradient);
}

/* out = a b, in tiles that stay in registers. A strip of b is copied, to stay in the first cache. 12 must divide m. */
static void multiply(long m, const double *R a, const double *R b, double *R out) {
    typedef double Four __attribute__((vector_size(32)));
    Four strip[m][3];
    for (long j = 0; j < m; j += 12) {
        for (long k = 0; k < m; k++) memcpy(strip[k], b + k * m + j, sizeof strip[k]);
        for (long i = 0; i < m; i += 4) {
            Four tile[4][3] = {0};
            for (long k = 0; k < m; k++)
                for (int r = 0; r < 4; r++)
                    for (int s = 0; s < 3; s++) tile[r][s] += a[(i + r) * m + k] * strip[k][s];
            for (int r = 0; r < 4; r++)
                for (int s = 0; s < 3; s++) *(Four *)(out + (i + r) * m + j + 4 * s) = tile[r][s];
        }
    }
}

void matrices(long count, long n, double *R x, const double *R K, const double *R transposed, const double *R target) {
    const long m = lround(sqrt(n));
    double *R half = zeros(n), *R error = zeros(n), *R back = zeros(n);
    while (count--) {
        double change = 0;
        multiply(m, K, x, half);
        multiply(m, half, transposed, error);
        for (long i = 0; i < n; i++) error[i] += x[i] - target[i];
        multiply(m, transposed, error, half);
        multiply(m, half, K, back);
        for (long i = 0; i < n; i++) change += move(x + i, fmax(x[i] - 0.01 * (back[i] + error[i]), 0));
        if (at_rest(change)) break;
    }
    free(half);
    free(error);
    free(back);
}
