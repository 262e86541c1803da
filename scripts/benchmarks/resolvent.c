/* A baseline: one stiff transient by hand, as a Chebyshev series in the resolvent, with a point in
   each of 8 lanes. It has no error estimate. States are numbered in the order of elimination. */
typedef double Lanes __attribute__((vector_size(64), aligned(8)));

typedef struct {
  int size, *first, *right, *column; /* row i has entries first[i] on; right[i] on lie right of i */
  Lanes *entry, *stay, *work;
} Factors;

static void eliminate(Factors f, double pace, Lanes *leak) {
  for (int i = 0; i < f.size; i++) {
    Lanes pivot = pace + (Lanes){0};
    f.work[i] = (Lanes){0};
    for (int k = f.first[i]; k < f.first[i + 1]; k++) f.work[f.column[k]] = f.entry[k];
    for (int k = f.first[i]; k < f.right[i]; k++) {
      int j = f.column[k];
      Lanes share = f.entry[k] = f.work[j] * f.stay[j];
      pivot += share * leak[j];
      for (int m = f.right[j]; m < f.first[j + 1]; m++) f.work[f.column[m]] += share * f.entry[m];
    }
    leak[i] = pivot;
    for (int k = f.right[i]; k < f.first[i + 1]; k++) pivot += f.entry[k] = f.work[f.column[k]];
    f.stay[i] = 1 / pivot;
  }
}

static inline Lanes row_sum(Factors f, Lanes sum, int from, int to) {
  for (int k = from; k < to; k++) sum += f.entry[k] * f.work[f.column[k]];
  return sum;
}

/* `values` has the atoms of each batch of points, and `room` five vectors and the entries. */
void transient(int size, int *first, int *right, int *column, int moves, int *place, int *atom,
               double *factor, int atoms, Lanes *values, int batches, double pace, int start,
               double *down, int terms, double *coefficient, Lanes *room, Lanes *result) {
  Lanes *leak = room, *before = room + size, *now = room + 2 * size;
  Factors f = {size, first, right, column, room + 5 * size, room + 3 * size, room + 4 * size};
  for (int batch = 0; batch < batches; batch++, values += atoms) {
    for (int k = 0; k < first[size]; k++) f.entry[k] = (Lanes){0};
    for (int k = 0; k < moves; k++) f.entry[place[k]] += factor[k] * values[atom[k]];
    eliminate(f, pace, leak);
    for (int i = 0; i < size; i++) before[i] = (Lanes){0}, now[i] = before[i] + down[i];
    Lanes sum = coefficient[0] * now[start];
    for (int term = 1; term < terms; term++) {
      double twice = term > 1 ? 2 : 1;
      for (int i = 0; i < size; i++) f.work[i] = row_sum(f, pace * now[i], first[i], right[i]);
      for (int i = size; i--;) f.work[i] = row_sum(f, f.work[i], right[i], first[i + 1]) * f.stay[i];
      for (int i = 0; i < size; i++) {
        Lanes next = twice * (2 * f.work[i] - now[i]) - before[i];
        before[i] = now[i], now[i] = next;
      }
      sum += coefficient[term] * now[start];
    }
    result[batch] = sum;
  }
}
