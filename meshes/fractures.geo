// Three steep, round fractures in a block of granite. Lengths in metres.
SetFactory("OpenCASCADE");

depth = -4000;  radius = 300;  spacing = 120;
Box(1) = {-900, -900, depth - 900, 1800, 1800, 1800};
For i In {0:2}
  x = (i - 1) * spacing;
  Disk(100 + i) = {x, 0, depth, radius};
  Rotate {{0, 1, 0}, {x, 0, depth}, 75 * Pi / 180} { Surface{100 + i}; }  // the dip
EndFor
BooleanFragments { Volume{1}; Delete; } { Surface{100:102}; Delete; }

Physical Volume("granite") = {1};
Physical Surface("west") = {100};
Physical Surface("middle") = {101};
Physical Surface("east") = {102};

// The cold reaches only some tens of metres into the rock.
Field[1] = Distance;  Field[1].SurfacesList = {100:102};  Field[1].Sampling = 60;
Field[2] = MathEval;  Field[2].F = "Min(38 + 0.7 * F1, 450)";
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
