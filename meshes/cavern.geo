// Half a section through a cavern in salt, under cover. x is the radius, y the elevation, in metres.
SetFactory("OpenCASCADE");

reach = 600;  top = -500;  base = -1600;
middle = -1050;  radius = 40;  halfHeight = 100;

Rectangle(1) = {0, top, 0, reach, -top};
Rectangle(2) = {0, base, 0, reach, top - base};
straight = halfHeight - radius;
Rectangle(3) = {-radius, middle - straight, 0, 2 * radius, 2 * straight};
Disk(4) = {0, middle - straight, 0, radius};
Disk(5) = {0, middle + straight, 0, radius};
BooleanDifference(6) = { Surface{2}; Delete; } { Surface{3:5}; Delete; };
BooleanFragments { Surface{1, 6}; Delete; } {}

Physical Surface("cover") = {1};
Physical Surface("salt") = {6};
Physical Curve("wall") = {Curve In BoundingBox {-1, -1151, -1, 41, -949, 1}};

// Cells grow with the distance from the cavern.
Field[1] = MathEval;
Field[1].F = "4 + 0.13 * Max(Sqrt(x^2 + Max(Abs(y + 1050) - 60, 0)^2) - 40, 0)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
