/* Values that pass from cell to cell. */
#include <stdint.h>

#ifndef WIDTH
#define WIDTH 1
#endif

/* The neighbours of cell i are neighbours[starts[i]] up to neighbours[starts[i + 1]]. Each cell has
   WIDTH columns, which have nothing to do with each other. */

/* Raises reach[i] to min(reach[j], mask[j]) for each neighbour j, until nothing changes. It starts
   from the cells that are above `settled`, if that is given. `work` has two numbers for each cell. */
void spread_maxima(int64_t count, const int64_t *starts, const int32_t *neighbours,
                   const double *restrict mask, const double *restrict settled,
                   double *restrict reach, int32_t *restrict work) {
  int32_t *queue = work, *queued = work + count;
  int64_t head = 0, waiting = 0;
  for (int64_t i = 0; i < count; i++) {
    queued[i] = !settled;
    for (int64_t k = i * WIDTH; settled && k < (i + 1) * WIDTH; k++) {
      queued[i] |= (reach[k] > settled[k]) & (mask[k] > settled[k]);
      reach[k] = settled[k] > reach[k] ? settled[k] : reach[k];
    }
    if (queued[i]) queue[waiting++] = i;
  }
  for (; waiting; waiting--, head = head + 1 < count ? head + 1 : 0) {
    int64_t from = queue[head];
    double offered[WIDTH];
    queued[from] = 0;
    for (int64_t k = 0, at = from * WIDTH; k < WIDTH; k++, at++)
      offered[k] = reach[at] < mask[at] ? reach[at] : mask[at];
    for (int64_t n = starts[from]; n < starts[from + 1]; n++) {
      int64_t to = neighbours[n], passes = 0;
      double *own = reach + to * WIDTH;
#pragma omp simd reduction(| : passes)
      for (int k = 0; k < WIDTH; k++) {
        passes |= (offered[k] > own[k]) & (mask[to * WIDTH + k] > own[k]);
        own[k] = offered[k] > own[k] ? offered[k] : own[k];
      }
      if (passes & !queued[to]) queued[to] = 1, queue[(head + waiting++) % count] = to;
    }
  }
}

/* Raises `found` to the values of each cell's neighbours. */
void nearby_maxima(int64_t count, const int64_t *starts, const int32_t *neighbours,
                   const double *restrict values, double *restrict found) {
  for (int64_t i = 0; i < count; i++, found += WIDTH)
    for (int64_t n = starts[i]; n < starts[i + 1]; n++) {
      const double *beside = values + neighbours[n] * (int64_t)WIDTH;
      for (int k = 0; k < WIDTH; k++) found[k] = beside[k] > found[k] ? beside[k] : found[k];
    }
}

static double appetite(const double *surplus, const double *size, int64_t giver, int64_t taker) {
  /* The second part lets a surplus cross cells that are full. */
  return (surplus[taker] < 0 ? -surplus[taker] : 0) + 1e-3 * surplus[giver] * size[taker] / size[giver];
}

/* Each of the `givers`, which are owned, passes its surplus to its neighbours, by the room that they
   have. */
void pass_surplus(int64_t count, const int64_t *givers, const int64_t *starts,
                  const int32_t *neighbours, const double *surplus, const double *size,
                  double *received) {
  for (const int64_t *giver = givers; giver < givers + count; giver++) {
    const int32_t *first = neighbours + starts[*giver], *last = neighbours + starts[*giver + 1];
    double whole = 0;
    for (const int32_t *n = first; n < last; n++) whole += appetite(surplus, size, *giver, *n);
    if (!(whole > 0)) continue;
    received[*giver] -= surplus[*giver];
    for (const int32_t *n = first; n < last; n++)
      received[*n] += surplus[*giver] * (appetite(surplus, size, *giver, *n) / whole);
  }
}
