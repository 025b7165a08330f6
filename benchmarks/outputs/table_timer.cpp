// The C++ reader behind a C interface, so that table.py can time it on its own arrays.
#include "hybrid_calib_ros/lookup_table.hpp"

using hybrid_calib_ros::LookupTable;

extern "C" {

LookupTable* table_new(unsigned width, unsigned height, unsigned rows, unsigned columns, const double* points) {
  return new LookupTable(width, height, rows, columns, {points, points + 3 * rows * columns}, 1, 1, {1});
}

void table_delete(LookupTable* table) { delete table; }

void table_unproject(const LookupTable* table, int count, const LookupTable::Vector2* in, LookupTable::Vector3* out) {
  for (int i = 0; i < count; ++i) out[i] = table->unproject(in[i]).value_or(LookupTable::Vector3{NAN, NAN, NAN});
}

void table_project(const LookupTable* table, int count, const LookupTable::Vector3* in, LookupTable::Vector2* out) {
  for (int i = 0; i < count; ++i) out[i] = table->project(in[i]).value_or(LookupTable::Vector2{NAN, NAN});
}
}
