/* Transport, control, deblur and spectrum. */
#include "twin.h"

/* One pass over the costs, two rows at a time, gives the sums of the plan's rows and columns. */
void transport(long count, long n, double *R x, const double *R cost, const double *R masses) {
    const long m = n / 2;
    double *R y = memcpy(zeros(n), x, 8 * n), *R sums = zeros(n), t = 1;
    while (count--) {
        for (long i = 0; i < m; i += 2) {
            double upper = 0, lower = 0;
            for (long j = 0; j < m; j++) {
                double a = fmax(y[i] + y[m + j] - cost[i * m + j], 0);
                double b = fmax(y[i + 1] + y[m + j] - cost[(i + 1) * m + j], 0);
                upper += a, lower += b, sums[m + j] += a + b;
            }
            sums[i] = upper, sums[i + 1] = lower;
        }
        double later = (1 + sqrt(1 + 4 * t * t)) / 2, momentum = (t - 1) / later, change = 0;
        for (long i = 0; i < n; i++) {
            double z = y[i] - (sums[i] - masses[i]) / n;
            y[i] = z + momentum * (z - x[i]), sums[i] = 0;
            change += move(x + i, z);
        }
        t = later;
        if (at_rest(change)) break;
    }
    free(y);
    free(sums);
}

/* The states are kept on the way out. The adjoint (dp, dv) updates each control on the way back. */
void control(long count, long n, double *R x) {
    const double h = 10.0 / n;
    double *R path = zeros(2 * n);
    while (count--) {
        double p = 1, v = 0, dp = 0, dv = 0, change = 0;
        for (long i = 0; i < n; i++) {
            double force = (1 - p * p) * v - p + x[i];
            path[2 * i] = p, path[2 * i + 1] = v;
            p += h * v, v += h * force;
        }
        for (long i = n - 1; i >= 0; i--) {
            p = path[2 * i], v = path[2 * i + 1];
            change += move(x + i, CLAMP(x[i] - 2e-4 * (2 * x[i] + dv), -0.3, 1));
            double earlier = dp + 2 * h * p - h * (2 * p * v + 1) * dv;
            dv = (1 + h * (1 - p * p)) * dv + h * (2 * v + dp), dp = earlier;
        }
        if (at_rest(change)) break;
    }
    free(path);
}

/* The taps are unrolled, so that the vectors run along the signal. `slope` has zeros on both sides. */
enum { TAPS = 31 };

void deblur(long count, long n, double *R x, const double *R blur, const double *R counts) {
    double *R slope = zeros(n + TAPS);
    while (count--) {
        double change = 0;
        for (long i = 0; i <= n - TAPS; i++) {
            double rate = 0.1;
#pragma GCC unroll 31
            for (int k = 0; k < TAPS; k++) rate += blur[k] * x[i + k];
            slope[i + TAPS] = 1 - counts[i] / rate;
        }
        for (long i = 0; i < n; i++) {
            double g = 0;
#pragma GCC unroll 31
            for (int k = 0; k < TAPS; k++) g += blur[k] * slope[i + TAPS - k];
            change += move(x + i, x[i] / (1 + 0.05 * x[i] * g));
        }
        if (at_rest(change)) break;
    }
    free(slope);
}

enum { USERS = 16 };

/* User i's step from `own` against the powers `all`, before it is projected. Returns its water level. */
static double respond(long m, long i, const double *R gain, const double *R own, const double *R all, double *R out) {
    for (long k = 0; k < m; k++) {
        double heard = 1;
        for (int j = 0; j < USERS; j++) heard += gain[(i * USERS + j) * m + k] * all[j * m + k];
        out[k] = own[k] + 0.1 * gain[(i * USERS + i) * m + k] / heard;
    }
    return water_level(m, out, m);
}

void spectrum(long count, long n, double *R x, const double *R gain) {
    const long m = n / USERS;
    double *R y = zeros(n), *R row = zeros(m);
    while (count--) {
        double change = 0;
        for (long i = 0; i < USERS; i++) {
            double level = respond(m, i, gain, x + i * m, x, row);
            for (long k = 0; k < m; k++) y[i * m + k] = fmax(row[k] - level, 0);
        }
        for (long i = 0; i < USERS; i++) {
            double level = respond(m, i, gain, x + i * m, y, row);
            for (long k = 0; k < m; k++) change += move(x + i * m + k, fmax(row[k] - level, 0));
        }
        if (at_rest(change)) break;
    }
    free(y);
    free(row);
}
