// A 2D channel bent like a horseshoe, which is not star-shaped, with 16 electrodes: 1 to 10 on the
// outer wall and 11 to 16 on the inner. Lengths in m. Mesh it with: gmsh -2 -order 2 horseshoe.geo
inner = 0.05; outer = 0.12; first = -Pi / 4; last = 5 * Pi / 4; width = 0.018;
Point(1) = {0, 0, 0};

// One wall from angle `from` to `to`, with `count` electrodes.
Macro Wall
  half = width / radius / 2 * (to > from ? 1 : -1);
  angles[] = {from};
  For k In {0 : count - 1}
    centre = from + (to - from) * (k + 0.5) / count;
    angles[] += {centre - half, centre + half};
  EndFor
  angles[] += {to};
  For k In {0 : 2 * count + 1}
    Point(offset + k) = {radius * Cos(angles[k]), radius * Sin(angles[k]), 0};
  EndFor
  For k In {0 : 2 * count}
    Circle(offset + k) = {offset + k, 1, offset + k + 1};
  EndFor
  For k In {1 : count}
    Physical Curve(Sprintf("electrode_%g", numbered + k)) = {offset + 2 * k - 1};
  EndFor
Return

radius = outer; from = first; to = last; count = 10; offset = 100; numbered = 0; Call Wall;
radius = inner; from = last; to = first; count = 6; offset = 200; numbered = 10; Call Wall;
Line(1) = {121, 200};
Line(2) = {213, 100};
Curve Loop(1) = {100 : 120, 1, 200 : 212, 2};
Plane Surface(1) = {1};
Physical Surface("body") = {1};

// Cells shrink towards the electrodes' ends.
Field[1] = Distance; Field[1].PointsList = {101 : 120, 201 : 212};
Field[2] = MathEval; Field[2].F = "Min(0.012, 0.0012 + 0.5 * F1)";
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
