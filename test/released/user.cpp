// Uses every public name of the header of release 11bc90e, on a table whose rays are those of a pinhole.
#include <hybrid_calib_ros/lookup_table.hpp>

#undef NDEBUG
#include <cassert>

using hybrid_calib_ros::LookupTable;

struct Message {
  std::uint32_t format_version = 1, image_width = 200, image_height = 100, rows = 4, columns = 5;
  std::uint32_t coverage_rows = 1, coverage_columns = 2;
  std::vector<double> control_points;
  std::vector<std::uint8_t> coverage{1, 0};
  std::string calibration_id = "id";
};

bool near(double a, double b) { return std::abs(a - b) < 1e-9; }

int main() {
  Message message;  // fx = fy = 100, with the axis in the middle
  for (int row = 0; row < 4; ++row)
    for (int column = 0; column < 5; ++column)
      message.control_points.insert(message.control_points.end(), {column - 2.0, row - 1.5, 1.0});
  const LookupTable table = LookupTable::from_message(message);
  assert(table.image_width() == 200 && table.image_height() == 100 && table.calibration_id() == "id");
  assert(table.covers({10, 10}) && !table.covers({190, 10}));

  LookupTable::RayByPixel by_pixel;
  const std::optional<LookupTable::Vector3> ray = table.unproject({99.5, 49.5}, &by_pixel);
  assert(ray && near((*ray)[2], 1) && near(by_pixel[0], 0.01) && near(by_pixel[3], 0.01));
  LookupTable::PixelByPoint by_point;
  const std::optional<LookupTable::Vector2> pixel = table.project({1, -0.4, 2}, &by_point);
  assert(pixel && near((*pixel)[0], 149.5) && near((*pixel)[1], 29.5) && near(by_point[2], -25));
  assert(!table.unproject({1000, 0}) && !table.project({0, 0, -1}));

  assert(LookupTable(200, 100, 4, 5, message.control_points, 1, 2, message.coverage).calibration_id().empty());
  try {
    LookupTable(200, 100, 4, 4, message.control_points, 1, 2, message.coverage, "id");
  } catch (const std::invalid_argument&) {
    return 0;
  }
  return 1;
}
