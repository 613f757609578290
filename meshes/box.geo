// A 3D box with two round electrodes on each of its four walls, numbered counterclockwise from
// the wall at +x, lower one first. Lengths in m. Mesh it with: gmsh -3 -order 2 box.geo
SetFactory("OpenCASCADE");
half = 0.05; height = 0.08; radius = 0.01;
Box(1) = {-half, -half, 0, 2 * half, 2 * half, height};
For k In {0 : 7}
  Disk(101 + k) = {0, 0, 0, radius};
  Rotate {{0, 1, 0}, {0, 0, 0}, Pi / 2} { Surface{101 + k}; }
  Translate {half, (k % 2 - 0.5) * half, (0.3 + 0.4 * (k % 2)) * height} { Surface{101 + k}; }
  Rotate {{0, 0, 1}, {0, 0, 0}, Floor(k / 2) * Pi / 2} { Surface{101 + k}; }
EndFor
BooleanFragments { Volume{1}; Delete; } { Surface{101 : 108}; Delete; }
For k In {1 : 8}
  Physical Surface(Sprintf("electrode_%g", k)) = {100 + k};
EndFor
Physical Volume("body") = {1};
Mesh.MeshSizeMax = 0.02;
MeshSize { PointsOf { Surface{101 : 108}; } } = 0.004;
