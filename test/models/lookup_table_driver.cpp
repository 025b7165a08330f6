// Reads float64 from stdin: the table's fields, then queries of u, v, x, y, z. Writes 18 float64 for each query.
#include <cstdio>

#include "hybrid_calib_ros/lookup_table.hpp"

using hybrid_calib_ros::LookupTable;

struct Message {
  std::uint32_t format_version, image_width, image_height, rows, columns, coverage_rows, coverage_columns;
  std::vector<double> control_points;
  std::vector<std::uint8_t> coverage;
  std::string calibration_id = "abc";
};

static std::vector<double> read(double count) {
  std::vector<double> values(static_cast<std::size_t>(count));
  values.resize(values.empty() ? 0 : std::fread(values.data(), sizeof(double), values.size(), stdin));
  return values;
}

template <std::size_t Size>
static void write(const std::optional<std::array<double, Size>>& result, const std::array<double, 6>& jacobian) {
  std::vector<double> values(Size + 6, std::nan(""));
  if (result) std::copy(jacobian.begin(), jacobian.end(), std::copy(result->begin(), result->end(), values.begin()));
  std::fwrite(values.data(), sizeof(double), values.size(), stdout);
}

int main() {
  Message message;
  for (std::uint32_t* field : {&message.format_version, &message.image_width, &message.image_height, &message.rows,
                               &message.columns, &message.coverage_rows, &message.coverage_columns}) {
    *field = static_cast<std::uint32_t>(read(1).at(0));
  }
  message.control_points = read(read(1).at(0));
  for (double cell : read(read(1).at(0))) message.coverage.push_back(static_cast<std::uint8_t>(cell));
  try {
    const LookupTable table = LookupTable::from_message(message);
    if (table.calibration_id() != "abc" || table.image_width() != message.image_width) return 3;
    for (auto query = read(5); query.size() == 5; query = read(5)) {
      const LookupTable::Vector2 pixel{query[0], query[1]};
      const LookupTable::Vector3 point{query[2], query[3], query[4]};
      std::array<double, 6> jacobian{};
      const auto ray = table.unproject(pixel, &jacobian);
      write(ray ? table.unproject(pixel) : ray, jacobian);
      const auto found = table.project(point, &jacobian);
      write(found ? table.project(point) : found, jacobian);
      const double covered = table.covers(pixel);
      std::fwrite(&covered, sizeof(double), 1, stdout);
    }
  } catch (const std::invalid_argument& error) {
    std::fputs(error.what(), stderr);
    return 2;
  }
}
