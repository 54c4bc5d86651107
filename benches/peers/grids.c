/* Picture, volume and chain. Each sweeps its grid once, in place, and takes every root once. A row hands its fluxes to
   later rows in small buffers. */
#include "twin.h"

/* Moves a row, given the gradient's terms from other rows and the fluxes on both sides of each entry. */
static inline double relax(long m, double *R row, const double *R noisy, const double *R terms, const double *R flux) {
    double change = 0;
    for (long k = 0; k < m; k++)
        change += move(row + k, CLAMP(row[k] - 0.01 * (row[k] - noisy[k] + terms[k] + flux[k] - flux[k + 1]), -1, 1));
    return change;
}

void picture(long count, long n, double *R x, const double *R noisy) {
    const long m = lround(sqrt(n));
    double *R handed = zeros(m), *R terms = zeros(m), *R flux = zeros(m + 1);
    while (count--) {
        double change = 0;
        for (long at = 0; at < n - m; at += m) {
            for (long k = 0; k < m - 1; k++) {
                double a = x[at + m + k] - x[at + k], b = x[at + k + 1] - x[at + k], w = 1 / sqrt(0.01 + a * a + b * b);
                terms[k] = handed[k] - w * a, handed[k] = w * a, flux[k + 1] = w * b;
            }
            change += relax(m, x + at, noisy + at, terms, flux);
        }
        memset(flux, 0, 8 * m);
        change += relax(m, x + n - m, noisy + n - m, handed, flux);
        memset(handed, 0, 8 * m);
        if (at_rest(change)) break;
    }
    free(handed);
    free(terms);
    free(flux);
}

void volume(long count, long n, double *R x, const double *R noisy) {
    const long m = lround(cbrt(n)), plane = m * m;
    double *R from_plane = zeros(plane), *R from_row = zeros(m), *R terms = zeros(m), *R flux = zeros(m + 1);
    while (count--) {
        double change = 0;
        for (long i = 0; i < m; i++)
            for (long j = 0; j < m; j++) {
                double *u = x + i * plane + j * m, *handed = from_plane + j * m;
                if (i < m - 1 && j < m - 1)
                    for (long k = 0; k < m - 1; k++) {
                        double a = u[k + plane] - u[k], b = u[k + m] - u[k], c = u[k + 1] - u[k];
                        double w = 1 / sqrt(0.01 + a * a + b * b + c * c);
                        terms[k] = handed[k] + from_row[k] - w * (a + b);
                        handed[k] = w * a, from_row[k] = w * b, flux[k + 1] = w * c;
                    }
                else
                    for (long k = 0; k < m; k++) terms[k] = handed[k] + from_row[k], handed[k] = from_row[k] = flux[k] = 0;
                change += relax(m, u, noisy + (u - x), terms, flux);
            }
        if (at_rest(change)) break;
    }
    free(from_plane);
    free(from_row);
    free(terms);
    free(flux);
}

/* tension[k] is in the spring before the piece's mass k. The chain's ends have none. */
enum { PIECE = 64 };

void chain(long count, long n, double *R x, const double *R weight) {
    while (count--) {
        double tension[PIECE + 1] = {0}, change = 0;
        for (long at = 0; at < n; at += PIECE) {
            double *u = x + at;
            const long springs = at + PIECE < n ? PIECE : PIECE - 1;
            tension[0] = tension[PIECE], tension[PIECE] = 0;
            for (long k = 0; k < springs; k++) {
                double stretch = u[k + 1] - u[k];
                tension[k + 1] = stretch * (1 + stretch * stretch);
            }
            for (long k = 0; k < PIECE; k++)
                change += move(u + k, CLAMP(u[k] + 0.01 * (weight[at + k] + tension[k + 1] - tension[k]), -1, 1));
        }
        if (at_rest(change)) break;
    }
}
