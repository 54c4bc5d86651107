/* The basic workloads. */
#include "twin.h"

void small(long count, long n, double *R out, const double *R M, const double *R q) {
    double x[5], y[5];
    for (int i = 0; i < 5; i++) x[i] = out[i];
    while (count--) {
        double change = 0;
        for (int i = 0; i < 5; i++) {
            double a = q[i];
            for (int j = 0; j < 5; j++) a += M[5 * i + j] * x[j];
            y[i] = CLAMP(x[i] - 1e-7 * a, -5, 5);
        }
        for (int i = 0; i < 5; i++) {
            double a = q[i];
            for (int j = 0; j < 5; j++) a += M[5 * i + j] * y[j];
            double z = CLAMP(x[i] - 1e-7 * a, -5, 5);
            change += (z - x[i]) * (z - x[i]);
            x[i] = z;
        }
        if (sqrt(change) < 1e-300) break;
    }
    for (int i = 0; i < 5; i++) out[i] = x[i];
}

void pointwise(long count, long n, double *R x, const double *R d, const double *R b) {
    while (count--) {
        double change = 0;
        for (long i = 0; i < n; i++) {
            double v = x[i], y = CLAMP(v - 1e-6 * (d[i] * v + v * v * v - b[i]), 0, 1);
            double z = CLAMP(v - 1e-6 * (d[i] * y + y * y * y - b[i]), 0, 1);
            change += (z - v) * (z - v);
            x[i] = z;
        }
        if (sqrt(change) < 1e-300) break;
    }
}

/* Extragradient on the orthant, where ROW(v) adds row i of a product with v to a. */
#define ORTHANT(step, ROW)                       \
    double *R y = zeros(n);                      \
    while (count--) {                            \
        double change = 0;                       \
        for (long i = 0; i < n; i++) {           \
            double a = q[i];                     \
            ROW(x);                              \
            y[i] = fmax(x[i] - step * a, 0);     \
        }                                        \
        for (long i = 0; i < n; i++) {           \
            double a = q[i];                     \
            ROW(y);                              \
            double z = fmax(x[i] - step * a, 0); \
            change += (z - x[i]) * (z - x[i]);   \
            x[i] = z;                            \
        }                                        \
        if (sqrt(change) < 1e-300) break;        \
    }                                            \
    free(y)
#define DENSE(v) for (long j = 0; j < n; j++) a += M[i * n + j] * v[j]
#define SPARSE(v) for (int k = starts[i]; k < starts[i + 1]; k++) a += values[k] * v[columns[k]]

void dense(long count, long n, double *R x, const double *R M, const double *R q) { ORTHANT(1e-3, DENSE); }

__attribute__((optimize("no-tree-vectorize"))) /* gathers lose on rows of five entries */
void sparse(long count, long n, double *R x, const int *R starts, const int *R columns, const double *R values,
            const double *R q) { ORTHANT(1e-2, SPARSE); }

void banach(long count, long n, double *R x, const double *R d, const double *R b) {
    const double p = 1.7, q = p / (p - 1);
    double *R before = memcpy(zeros(n), x, 8 * n), *R u = zeros(n);
    for (long k = 1; k <= count; k++) {
        double step = 0.1 * pow(k + 1, -0.5), theta = pow(k + 1, -0.25), inertia = pow(k + 1, -2), sum = 0;
        for (long i = 0; i < n; i++) {
            double w = x[i] + inertia * (x[i] - before[i]);
            before[i] = x[i];
            x[i] = w;
            u[i] = copysign(pow(fabs(w), p - 1), w);
            sum += u[i] * w;
        }
        double scale = pow(sum, (2 - p) / p) * (1 - step * theta);
        sum = 0;
        for (long i = 0; i < n; i++) {
            double v = scale * u[i] - step * (d[i] * x[i] - b[i]);
            x[i] = copysign(pow(fabs(v), q - 1), v);
            sum += x[i] * v;
        }
        scale = pow(sum, (2 - q) / q);
        for (long i = 0; i < n; i++) x[i] *= scale;
    }
    free(before);
    free(u);
}

/* The grids have a border of zeros and rows that start on cache lines, so the inner loops have no branch. */
#define REACTION(u) ((4 + u[k] * u[k]) * u[k] + q[i * m + j] - (u[k - wide] + u[k + wide] + u[k - 1] + u[k + 1]))

void stencil(long count, long n, double *R out, const double *R q) {
    const long m = lround(sqrt(n)), wide = m / 8 * 8 + 8, first = wide + 8;
    double *R x = zeros((m + 2) * wide + 8), *R y = zeros((m + 2) * wide + 8);
    for (long i = 0; i < m; i++) memcpy(x + first + i * wide, out + i * m, 8 * m);
    while (count--) {
        double change = 0;
        for (long i = 0; i < m; i++)
            for (long j = 0, k = first + i * wide; j < m; j++, k++) y[k] = fmax(x[k] - 1e-4 * REACTION(x), 0);
        for (long i = 0; i < m; i++)
            for (long j = 0, k = first + i * wide; j < m; j++, k++) {
                double z = fmax(x[k] - 1e-4 * REACTION(y), 0);
                change += (z - x[k]) * (z - x[k]);
                x[k] = z;
            }
        if (sqrt(change) < 1e-300) break;
    }
    for (long i = 0; i < m; i++) memcpy(out + i * m, x + first + i * wide, 8 * m);
    free(x);
    free(y);
}

/* A trial takes two passes, since F(y) needs the sum of y. The last pass also sums the next x. */
void search(long count, long n, double *R x, const double *R d, const double *R b) {
    double *R fx = zeros(n), *R y = zeros(n), *R gap = zeros(n), total = 0;
    for (long i = 0; i < n; i++) total += x[i];
    while (count--) {
        double s = 1, change = 0;
        for (long i = 0; i < n; i++) fx[i] = d[i] * x[i] + x[i] * x[i] * x[i] - b[i] + total / n;
        for (;; s *= 0.25) {
            double sum = 0, moved = 0, gaps = 0;
            for (long i = 0; i < n; i++) {
                y[i] = CLAMP(x[i] - s * fx[i], 0, 1);
                sum += y[i];
                moved += (x[i] - y[i]) * (x[i] - y[i]);
            }
            for (long i = 0; i < n; i++) {
                gap[i] = d[i] * y[i] + y[i] * y[i] * y[i] - b[i] + sum / n - fx[i];
                gaps += gap[i] * gap[i];
            }
            if (s * sqrt(gaps) <= 0.4 * sqrt(moved)) break;
        }
        total = 0;
        for (long i = 0; i < n; i++) {
            double by = 1e-4 * (y[i] - s * gap[i] - x[i]);
            change += by * by;
            x[i] += by;
            total += x[i];
        }
        if (sqrt(change) < 1e-300) break;
    }
    free(fx);
    free(y);
    free(gap);
}

/* K is the kernel at the nodes, times their weights. */
void integral(long count, long n, double *R x, const double *R K, const double *R q, const double *R weights) {
    double *R y = zeros(n), *R f = zeros(n);
    while (count--) {
        double change = 0;
        for (long j = 0; j < n; j++) f[j] = tanh(x[j]);
        for (long i = 0; i < n; i++) {
            double a = x[i] + q[i];
            for (long j = 0; j < n; j++) a += K[i * n + j] * f[j];
            y[i] = fmax(x[i] - 1e-5 * a, 0);
        }
        for (long j = 0; j < n; j++) f[j] = tanh(y[j]);
        for (long i = 0; i < n; i++) {
            double a = y[i] + q[i];
            for (long j = 0; j < n; j++) a += K[i * n + j] * f[j];
            double z = fmax(x[i] - 1e-5 * a, 0);
            change += weights[i] * (z - x[i]) * (z - x[i]);
            x[i] = z;
        }
        if (sqrt(change) < 1e-300) break;
    }
    free(y);
    free(f);
}
