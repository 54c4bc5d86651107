/* Groups, graph, pairs and bodies. */
#include "twin.h"

void groups(long count, long n, double *R x) {
    const int points = n / 3; /* AVX2 converts an int to a double, but not a long */
    while (count--) {
        double change = 0;
        for (int i = 0; i < points; i++) {
            double *point = x + 3L * i, post[3] = {1, 2, (double)(i + 1) / points}, square = 0;
            for (int k = 0; k < 3; k++) square += (point[k] - post[k]) * (point[k] - post[k]);
            double share = 3e-4 * sqrt(square);
            for (int k = 0; k < 3; k++) change += move(point + k, CLAMP(point[k] + share * (post[k] - point[k]), 0, 1.5));
        }
        if (at_rest(change)) break;
    }
}

/* Edges go in batches, so that the roots take whole vectors while the batch's nodes stay in the cache. */
enum { BATCH = 64 };

void graph(long count, long n, double *R x, const int *R source, const int *R sink, const double *R observed) {
    double *R outflow = zeros(n), flow[BATCH];
    while (count--) {
        double change = 0;
        for (long first = 0; first < n; first += BATCH) {
            const int *from = source + first, *to = sink + first;
            for (int e = 0; e < BATCH; e++) flow[e] = x[from[e]] - x[to[e]];
            for (int e = 0; e < BATCH; e++) flow[e] /= sqrt(1 + flow[e] * flow[e]);
            for (int e = 0; e < BATCH; e++) outflow[from[e]] += flow[e], outflow[to[e]] -= flow[e];
        }
        for (long i = 0; i < n; i++) {
            change += move(x + i, CLAMP(x[i] - 0.01 * (x[i] - observed[i] + outflow[i]), 0, 1));
            outflow[i] = 0;
        }
        if (at_rest(change)) break;
    }
    free(outflow);
}

/* Like its program, this visits every ordered pair. */
void pairs(long count, long n, double *R x, const double *R bias) {
    double *R old = zeros(n);
    while (count--) {
        double change = 0;
        memcpy(old, x, 8 * n);
        for (long i = 0; i < n; i++) {
            double force = 0;
            for (long j = 0; j < n; j++) {
                double gap = old[i] - old[j];
                force += gap / sqrt(1 + gap * gap);
            }
            change += move(x + i, CLAMP(old[i] - 0.01 * (old[i] - bias[i] + force / n), -1, 1));
        }
        if (at_rest(change)) break;
    }
    free(old);
}

/* Like its program, this visits a pair once. The coordinates are split, and a body moves as soon as its row ends. */
void bodies(long count, long n, double *R x, const double *R anchors) {
    const long m = n / 2;
    double *R u = zeros(m), *R v = zeros(m), *R push_u = zeros(m), *R push_v = zeros(m);
    while (count--) {
        double change = 0;
        for (long i = 0; i < m; i++) u[i] = x[2 * i], v[i] = x[2 * i + 1], push_u[i] = push_v[i] = 0;
        for (long i = 0; i < m; i++) {
            double on_u = push_u[i], on_v = push_v[i];
            for (long j = i + 1; j < m; j++) {
                double a = u[i] - u[j], b = v[i] - v[j], square = 0.1 + a * a + b * b, w = 1 / (square * sqrt(square));
                on_u += w * a, on_v += w * b, push_u[j] -= w * a, push_v[j] -= w * b;
            }
            change += move(x + 2 * i, CLAMP(u[i] - 0.01 * (u[i] - anchors[2 * i] - on_u / m), -1, 1));
            change += move(x + 2 * i + 1, CLAMP(v[i] - 0.01 * (v[i] - anchors[2 * i + 1] - on_v / m), -1, 1));
        }
        if (at_rest(change)) break;
    }
    free(u);
    free(v);
    free(push_u);
    free(push_v);
}
