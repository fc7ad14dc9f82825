// Incremental connectivity with Boost.Geometry's R-tree and disjoint sets.
// Every set is rooted by size, and labelled by its oldest disk.

#include <boost/geometry.hpp>
#include <boost/geometry/index/rtree.hpp>
#include <boost/iterator/function_output_iterator.hpp>
#include <cmath>
#include <cstdint>
#include <vector>

namespace geometry = boost::geometry;
using Point = geometry::model::point<double, 2, geometry::cs::cartesian>;
using Box = geometry::model::box<Point>;
using Entry = std::pair<Box, std::int32_t>;

struct Disk {
    double x, y, r;
};

struct Graph {
    geometry::index::rtree<Entry, geometry::index::quadratic<16>> boxes;
    std::vector<Disk> disks;
    std::vector<std::int32_t> parent, size, oldest;

    std::int32_t find(std::int32_t site) {
        while (parent[site] != site) site = parent[site] = parent[parent[site]];
        return site;
    }

    void unite(std::int32_t a, std::int32_t b) {
        a = find(a), b = find(b);
        if (a == b) return;
        if (size[a] < size[b]) std::swap(a, b);
        parent[b] = a;
        size[a] += size[b];
        oldest[a] = std::min(oldest[a], oldest[b]);
    }

    void insert(Disk disk) {
        const std::int32_t site = disks.size();
        disks.push_back(disk), parent.push_back(site), size.push_back(1), oldest.push_back(site);
        const Box box({disk.x - disk.r, disk.y - disk.r}, {disk.x + disk.r, disk.y + disk.r});
        const auto join_if_touching = [&](const Entry& entry) {
            const Disk& other = disks[entry.second];
            const double dx = disk.x - other.x, dy = disk.y - other.y, reach = disk.r + other.r;
            if (dx * dx + dy * dy <= reach * reach) unite(site, entry.second);
        };
        boxes.query(geometry::index::intersects(box),
                    boost::make_function_output_iterator(join_if_touching));
        boxes.insert({box, site});
    }
};

extern "C" void label(std::int64_t count, const double* x, const double* y, const double* r,
                      std::int64_t* labels) {
    Graph graph;
    for (std::int64_t site = 0; site < count; ++site) graph.insert({x[site], y[site], r[site]});
    for (std::int64_t site = 0; site < count; ++site) labels[site] = graph.oldest[graph.find(site)];
}
