/* Values that pass from cell to cell. */
#include <stdint.h>

#ifndef WIDTH
#define WIDTH 1
#endif

/* Raises reach[i] to min(reach[j], mask[j]) for each neighbour j, until nothing changes. Each cell
   has WIDTH columns, which have nothing to do with each other. `raised` starts at zero, and keeps
   the last pass in which each cell changed. */
void spread_maxima(int64_t link_count, const int32_t *links, const double *restrict mask,
                   double *restrict reach, int32_t *restrict raised) {
  for (int pass = 1, changed = 1; changed; pass++) {
    changed = 0;
    for (int64_t n = 0; n < link_count; n++) {
      const int32_t *link = links + 2 * (pass % 2 ? n : link_count - 1 - n);
      if ((raised[link[0]] < pass - 1) & (raised[link[1]] < pass - 1)) continue;
      for (int side = 0; side < 2; side++) {
        int64_t from = link[side] * (int64_t)WIDTH, to = link[1 - side] * (int64_t)WIDTH;
        int64_t rises = 0;
#pragma omp simd reduction(| : rises)
        for (int k = 0; k < WIDTH; k++) {
          double offered = reach[from + k] < mask[from + k] ? reach[from + k] : mask[from + k];
          rises |= offered > reach[to + k];
          reach[to + k] = offered > reach[to + k] ? offered : reach[to + k];
        }
        raised[link[1 - side]] = rises ? pass : raised[link[1 - side]];
        changed |= rises;
      }
    }
  }
}

/* Raises each cell's values to those of its neighbours. */
void nearby_maxima(int64_t link_count, const int32_t *links, const double *restrict values,
                   double *restrict found) {
  for (int64_t end = 0; end < 2 * link_count; end++) {
    int64_t from = links[end] * (int64_t)WIDTH, to = links[end ^ 1] * (int64_t)WIDTH;
    for (int k = 0; k < WIDTH; k++)
      found[to + k] = values[from + k] > found[to + k] ? values[from + k] : found[to + k];
  }
}

static double appetite(const double *surplus, const double *size, int64_t giver, int64_t taker) {
  /* The second part lets a surplus cross cells that are full. */
  return (surplus[taker] < 0 ? -surplus[taker] : 0) + 1e-3 * surplus[giver] * size[taker] / size[giver];
}

/* Each of the `givers`, which are owned, passes its surplus to its neighbours, by the room that they
   have. Those of cell i are neighbours[starts[i]] up to neighbours[starts[i + 1]]. */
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
