// The generic camera model of hybrid_calib_ros, in C++17 with no dependency. docs/lookup-table.md specifies it.
//
//   const auto table = hybrid_calib_ros::LookupTable::from_message(message);
//   if (const auto ray = table.unproject({u, v})) { ... }
//
// Frame: x right, y down, z forward. Integer pixels are pixel centres. A table never changes once it is built, so
// threads may share one, and no query allocates or throws.

#ifndef HYBRID_CALIB_ROS__LOOKUP_TABLE_HPP_
#define HYBRID_CALIB_ROS__LOOKUP_TABLE_HPP_

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace hybrid_calib_ros {

class LookupTable {
 public:
  using Vector2 = std::array<double, 2>;
  using Vector3 = std::array<double, 3>;
  using RayByPixel = std::array<double, 6>;    // 3 x 2, row by row
  using PixelByPoint = std::array<double, 6>;  // 2 x 3, row by row

  // The message's fields, which calibration.json holds too. Throws std::invalid_argument if they are malformed.
  LookupTable(std::uint32_t image_width, std::uint32_t image_height, std::uint32_t rows, std::uint32_t columns,
              std::vector<double> control_points, std::uint32_t coverage_rows, std::uint32_t coverage_columns,
              std::vector<std::uint8_t> coverage, std::string calibration_id = "")
      : size_{image_width, image_height},
        grid_{columns, rows},
        coverage_grid_{coverage_columns, coverage_rows},
        control_points_(std::move(control_points)),
        coverage_(std::move(coverage)),
        calibration_id_(std::move(calibration_id)) {
    validate();
    cells_ = {columns - 3.0, rows - 3.0};
    cells_per_px_ = {cells_[0] / image_width, cells_[1] / image_height};
    cell_px_ = {image_width / cells_[0], image_height / cells_[1]};
    longest_step_ = std::max(cells_[0], cells_[1]) / 16;
    build_seeds();
  }

  // From a hybrid_calib_ros::msg::LookupTable. It is a template so that this header needs no ROS.
  template <typename Message>
  static LookupTable from_message(const Message& message) {
    require(message.format_version == 1, "its format version is not 1");
    return LookupTable(message.image_width, message.image_height, message.rows, message.columns,
                       {message.control_points.begin(), message.control_points.end()}, message.coverage_rows,
                       message.coverage_columns, {message.coverage.begin(), message.coverage.end()},
                       {message.calibration_id.begin(), message.calibration_id.end()});
  }

  std::uint32_t image_width() const noexcept { return size_[0]; }
  std::uint32_t image_height() const noexcept { return size_[1]; }
  const std::string& calibration_id() const noexcept { return calibration_id_; }

  // Whether the board was seen around this pixel. Elsewhere the rays are extrapolated.
  bool covers(const Vector2& pixel) const noexcept {
    std::array<std::size_t, 2> cell{};
    for (std::size_t axis = 0; axis < 2; ++axis) {
      const double from_edge = pixel[axis] + 0.5, count = coverage_grid_[axis];
      if (!(from_edge >= 0 && from_edge <= size_[axis])) return false;
      cell[axis] = static_cast<std::size_t>(std::min(from_edge * count / size_[axis], count - 1));
    }
    return coverage_[cell[1] * coverage_grid_[0] + cell[0]] != 0;
  }

  // The unit ray of a pixel. Nothing for a pixel more than half a cell outside the image.
  std::optional<Vector3> unproject(const Vector2& pixel, RayByPixel* jacobian = nullptr) const noexcept {
    const Vector2 at{(pixel[0] + 0.5) * cells_per_px_[0], (pixel[1] + 0.5) * cells_per_px_[1]};
    if (!contains(at)) return std::nullopt;
    const Blend blend = jacobian ? evaluate<true>(at) : evaluate<false>(at);
    const double length = std::sqrt(dot(blend.value, blend.value));
    if (!(length > 0)) return std::nullopt;
    const Vector3 ray = scaled(blend.value, 1 / length);
    for (std::size_t axis = 0; jacobian && axis < 2; ++axis) {
      const double along = dot(ray, blend.slope[axis]), scale = cells_per_px_[axis] / length;
      for (std::size_t i = 0; i < 3; ++i) (*jacobian)[2 * i + axis] = (blend.slope[axis][i] - ray[i] * along) * scale;
    }
    return ray;
  }

  // The pixel of a point in the camera's frame, at any distance. Nothing if `unproject` gives its ray nowhere.
  std::optional<Vector2> project(const Vector3& point, PixelByPoint* jacobian = nullptr) const noexcept {
    const double squared = dot(point, point);
    if (!(squared > 1e-200 && squared < 1e200)) return std::nullopt;
    const double distance = std::sqrt(squared);
    const Vector3 ray = scaled(point, 1 / distance);
    std::optional<Vector2> at = seed(to_chart(ray));
    if (!at || !newton(ray, *at, 30) || !contains(*at)) return std::nullopt;
    if (jacobian) {
      const Blend blend = evaluate<true>(*at);
      const Vector3 dual[2] = {cross(blend.slope[1], ray), cross(ray, blend.slope[0])};
      const double scale = dot(blend.value, ray) / (distance * dot(blend.slope[0], dual[0]));
      for (std::size_t i = 0; i < 6; ++i) (*jacobian)[i] = dual[i / 3][i % 3] * scale * cell_px_[i / 3];
    }
    return Vector2{(*at)[0] * cell_px_[0] - 0.5, (*at)[1] * cell_px_[1] - 0.5};
  }

 private:
  // Positions are in cells here: (0, 0) is the image's top left edge, and cells_ its bottom right.
  struct Blend {
    Vector3 value{};
    std::array<Vector3, 2> slope{};
  };
  static constexpr double kMarginCells = 0.5;
  static constexpr double kConvergedCells = 2e-6;  // Newton's next step would be about the square of this
  static constexpr std::size_t kSeedNodes = 129;
  static constexpr std::uint64_t kMaxGridCells = 262144;

  static double dot(const Vector3& a, const Vector3& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
  static Vector3 scaled(const Vector3& a, double factor) { return {a[0] * factor, a[1] * factor, a[2] * factor}; }
  static Vector3 cross(const Vector3& a, const Vector3& b) {
    return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
  }

  // tan(angle / 4) in a unit ray's direction from the optical axis: smooth over the sphere, with no trigonometry.
  static Vector2 to_chart(const Vector3& ray) {
    const double twice = std::max(2 + 2 * ray[2], 1e-12), scale = 1 / (std::sqrt(twice) + twice / 2);
    return {ray[0] * scale, ray[1] * scale};
  }

  static Vector3 from_chart(const Vector2& chart) {
    const double length = std::hypot(chart[0], chart[1]) + 1e-300, angle = 4 * std::atan(length);
    return {chart[0] * std::sin(angle) / length, chart[1] * std::sin(angle) / length, std::cos(angle)};
  }

  static void require(bool condition, const char* problem) {
    if (!condition) throw std::invalid_argument(std::string("malformed lookup table: ") + problem);
  }

  void validate() const {
    const auto area = [](const std::array<std::uint32_t, 2>& sides) { return std::uint64_t{sides[0]} * sides[1]; };
    require(std::min(size_[0], size_[1]) >= 16 && std::max(size_[0], size_[1]) <= 32768 && area(size_) <= 256000000,
            "the image must have 16 to 32768 pixels a side, and at most 256 million");
    require(std::min(grid_[0], grid_[1]) >= 4 && area(grid_) <= kMaxGridCells,
            "it needs at least 4 x 4 control points, and at most 262144");
    require(control_points_.size() == 3 * area(grid_), "control_points must hold 3 * rows * columns numbers");
    for (std::size_t i = 0; i < control_points_.size(); i += 3) {
      const Vector3 point{control_points_[i], control_points_[i + 1], control_points_[i + 2]};
      const double length = std::sqrt(dot(point, point));
      require(length >= 1e-6 && length <= 1e6, "each control point must be finite, with a length from 1e-6 to 1e6");
    }
    require(!coverage_.empty() && coverage_.size() <= kMaxGridCells && coverage_.size() == area(coverage_grid_),
            "coverage must hold coverage_rows * coverage_columns cells, from 1 to 262144");
    require(*std::max_element(coverage_.begin(), coverage_.end()) <= 1, "coverage must hold only 0 and 1");
  }

  bool contains(const Vector2& at) const {
    return std::abs(at[0] - cells_[0] / 2) <= cells_[0] / 2 + kMarginCells &&
           std::abs(at[1] - cells_[1] / 2) <= cells_[1] / 2 + kMarginCells;
  }

  Vector2 clamped(const Vector2& at) const {
    return {std::clamp(at[0], -kMarginCells, cells_[0] + kMarginCells),
            std::clamp(at[1], -kMarginCells, cells_[1] + kMarginCells)};
  }

  // `at` must lie in the domain, or just outside it.
  template <bool WithSlopes>
  Blend evaluate(const Vector2& at) const {
    std::size_t cell[2];
    double weight[2][4], rate[2][4];
    for (std::size_t axis = 0; axis < 2; ++axis) {
      const int whole = std::clamp(static_cast<int>(at[axis]), 0, static_cast<int>(grid_[axis]) - 4);
      const double t = at[axis] - whole, s = 1 - t;
      cell[axis] = static_cast<std::size_t>(whole);
      weight[axis][0] = s * s * s * (1.0 / 6);
      weight[axis][1] = 2.0 / 3 + t * t * (0.5 * t - 1);
      weight[axis][2] = 2.0 / 3 + s * s * (0.5 * s - 1);
      weight[axis][3] = t * t * t * (1.0 / 6);
      rate[axis][0] = -0.5 * s * s;
      rate[axis][1] = t * (1.5 * t - 2);
      rate[axis][2] = s * (2 - 1.5 * s);
      rate[axis][3] = 0.5 * t * t;
    }
    const auto mix = [](const double* w, const double* first, std::size_t stride) {
      return (w[0] * first[0] + w[1] * first[stride]) + (w[2] * first[2 * stride] + w[3] * first[3 * stride]);
    };
    // Down the four rows first, since each row's twelve numbers lie side by side.
    const std::size_t stride = std::size_t{3} * grid_[0];
    const double* first = control_points_.data() + cell[1] * stride + 3 * cell[0];
    double row[12], row_rate[12];
    for (std::size_t i = 0; i < 12; ++i) {
      row[i] = mix(weight[1], first + i, stride);
      if constexpr (WithSlopes) row_rate[i] = mix(rate[1], first + i, stride);
    }
    Blend blend;
    for (std::size_t i = 0; i < 3; ++i) {
      blend.value[i] = mix(weight[0], row + i, 3);
      if constexpr (WithSlopes) {
        blend.slope[0][i] = mix(rate[0], row + i, 3);
        blend.slope[1][i] = mix(weight[0], row_rate + i, 3);
      }
    }
    return blend;
  }

  // Moves `at` towards where the blend points along `ray`, perhaps out of the domain. Returns whether it arrived.
  bool newton(const Vector3& ray, Vector2& at, int steps) const {
    Vector2 here = clamped(at);
    for (; steps > 0; --steps) {
      const Blend blend = evaluate<true>(here);
      const Vector3 for_x = cross(blend.slope[1], ray), for_y = cross(ray, blend.slope[0]);
      const double volume = dot(blend.slope[0], for_x);
      if (!(volume > 1e-100 && dot(blend.value, ray) > 0)) return false;  // folded over, or facing away
      const double scale = -1 / volume;
      const Vector2 step{dot(blend.value, for_x) * scale, dot(blend.value, for_y) * scale};
      const double stride = std::abs(step[0]) + std::abs(step[1]);
      at = {here[0] + step[0], here[1] + step[1]};
      if (stride < kConvergedCells) return true;
      const double share = std::min(longest_step_ / stride, 1.0);
      at = {here[0] + share * step[0], here[1] + share * step[1]};
      // A ray from outside the domain ends up pressed against its edge.
      const Vector2 next = clamped(at);
      if (std::abs(next[0] - here[0]) + std::abs(next[1] - here[1]) <= 0.02 * share * stride) return false;
      here = next;
    }
    return false;
  }

  // A start for Newton's method, cubic in a grid of positions over the chart. One step nearly always finishes it.
  std::optional<Vector2> seed(const Vector2& chart) const {
    const double x = (chart[0] - origin_[0]) * node_density_[0], y = (chart[1] - origin_[1]) * node_density_[1];
    if (!(x >= 1 && x < kSeedNodes - 2 && y >= 1 && y < kSeedNodes - 2)) return std::nullopt;
    const auto lagrange = [](double t) {
      const double inner = t * (t - 1) * (1.0 / 6), outer = (t + 1) * (t - 2) * 0.5;
      return std::array<double, 4>{inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)};
    };
    const int column = static_cast<int>(x), row = static_cast<int>(y);
    const std::array<double, 4> across = lagrange(x - column), down = lagrange(y - row);
    const Vector2* nodes = seeds_.data() + static_cast<std::size_t>(row - 1) * kSeedNodes + (column - 1);
    Vector2 at{};
    for (std::size_t j = 0; j < 4; ++j, nodes += kSeedNodes) {
      for (std::size_t i = 0; i < 2; ++i) {
        at[i] += down[j] * ((across[0] * nodes[0][i] + across[1] * nodes[1][i]) +
                            (across[2] * nodes[2][i] + across[3] * nodes[3][i]));
      }
    }
    return at;
  }

  void build_seeds() {
    constexpr std::size_t kCount = kSeedNodes * kSeedNodes;
    constexpr double kLast = kSeedNodes - 1, kInfinity = std::numeric_limits<double>::max();
    const auto place = [](std::size_t index) {
      return Vector2{static_cast<double>(index % kSeedNodes), static_cast<double>(index / kSeedNodes)};
    };
    std::vector<Vector2> samples(kCount), charts(kCount);
    for (std::size_t i = 0; i < kCount; ++i) {
      for (std::size_t axis = 0; axis < 2; ++axis) {
        samples[i][axis] = place(i)[axis] / kLast * (cells_[axis] + 2 * kMarginCells) - kMarginCells;
      }
      const Vector3 blend = evaluate<false>(samples[i]).value;
      charts[i] = to_chart(scaled(blend, 1 / std::sqrt(dot(blend, blend) + 1e-300)));
    }
    for (std::size_t axis = 0; axis < 2; ++axis) {
      const auto [low, high] = std::minmax_element(
          charts.begin(), charts.end(), [axis](const Vector2& a, const Vector2& b) { return a[axis] < b[axis]; });
      const double span = (*high)[axis] - (*low)[axis] + 1e-12;
      origin_[axis] = (*low)[axis] - 0.02 * span;
      node_density_[axis] = kLast / (1.04 * span);
    }

    // Each node gets the nearest sample: samples claim the node under them, and then spread to its neighbours.
    const auto chart_of = [&](std::size_t node) {
      return Vector2{origin_[0] + place(node)[0] / node_density_[0], origin_[1] + place(node)[1] / node_density_[1]};
    };
    std::vector<std::size_t> nearest(kCount), pending;
    std::vector<double> gaps(kCount, kInfinity);
    const auto offer = [&](std::size_t node, std::size_t sample) {
      const double x = chart_of(node)[0] - charts[sample][0], y = chart_of(node)[1] - charts[sample][1];
      if (x * x + y * y >= gaps[node]) return;
      gaps[node] = x * x + y * y;
      nearest[node] = sample;
      pending.push_back(node);
    };
    for (std::size_t i = 0; i < kCount; ++i) {
      const auto node = [&](std::size_t axis) {
        const double exact = (charts[i][axis] - origin_[axis]) * node_density_[axis];
        return static_cast<std::size_t>(std::clamp(exact + 0.5, 0.0, kLast));
      };
      offer(node(1) * kSeedNodes + node(0), i);
    }
    for (std::size_t next = 0; next < pending.size(); ++next) {
      const std::size_t node = pending[next];
      if (node % kSeedNodes > 0) offer(node - 1, nearest[node]);
      if (node % kSeedNodes < kSeedNodes - 1) offer(node + 1, nearest[node]);
      if (node >= kSeedNodes) offer(node - kSeedNodes, nearest[node]);
      if (node + kSeedNodes < kCount) offer(node + kSeedNodes, nearest[node]);
    }

    seeds_.resize(kCount);
    for (std::size_t node = 0; node < kCount; ++node) {
      seeds_[node] = samples[nearest[node]];
      newton(from_chart(chart_of(node)), seeds_[node], 3);
    }
  }

  std::array<std::uint32_t, 2> size_, grid_, coverage_grid_;  // each across, then down
  std::vector<double> control_points_;
  std::vector<std::uint8_t> coverage_;
  std::string calibration_id_;
  Vector2 cells_{}, cells_per_px_{}, cell_px_{}, origin_{}, node_density_{};
  double longest_step_ = 0;
  std::vector<Vector2> seeds_;
};

}  // namespace hybrid_calib_ros

#endif  // HYBRID_CALIB_ROS__LOOKUP_TABLE_HPP_
