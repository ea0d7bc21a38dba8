// A quarter of the ground round a tunnel that ends at z = 20. Lengths in metres.
SetFactory("OpenCASCADE");

Box(1) = {0, 0, 0, 40, 40, 45};
Cylinder(2) = {0, 0, 0, 0, 0, 20, 2.5};
BooleanIntersection(3) = { Volume{2}; Delete; } { Volume{1}; };
BooleanDifference(4) = { Volume{1}; Delete; } { Volume{3}; };
BooleanFragments { Volume{3, 4}; Delete; } {}
Physical Volume("tunnel") = {3};
Physical Volume("rock") = {4};

Field[1] = MathEval;
Field[1].F = "0.4 + 0.16 * Abs(Sqrt(x^2 + y^2 + Max(z - 20, 0)^2) - 2.5)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
