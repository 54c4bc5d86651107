/* Shared by the C twins, which are fused by hand. Each takes `count` iterations and updates the n entries of x in place. */
/* A twin that works in blocks needs a size that they divide, as its workload's is. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#define CLAMP(v, lo, hi) fmin(fmax(v, lo), hi)
#define R restrict

static inline double *zeros(long n) {
    size_t bytes = (n + 7) / 8 * 64;
    return memset(aligned_alloc(64, bytes), 0, bytes);
}

/* Stores z, and returns the square of the move. */
static inline double move(double *entry, double z) {
    double by = z - *entry;
    *entry = z;
    return by * by;
}

/* The programs' stop rule, given the sum of the squared moves. */
static inline int at_rest(double change) { return sqrt(change) < 1e-300; }

/* The amount to take off every entry so that the positive parts sum to `total`, by Michelot's method. */
static inline double water_level(long n, const double *R v, double total) {
    double sum = 0, wet = n, before;
    for (long i = 0; i < n; i++) sum += v[i];
    do {
        double level = (sum - total) / wet;
        before = wet, sum = wet = 0;
        for (long i = 0; i < n; i++) {
            sum += v[i] > level ? v[i] : 0;
            wet += v[i] > level ? 1.0 : 0.0;
        }
    } while (wet < before);
    return (sum - total) / wet;
}
