// A quarter of a block of clay round a horizontal heater. Lengths in metres.
// The heater lies along y, and x = 0 and y = 0 are planes of symmetry.
SetFactory("OpenCASCADE");

reach = 25;  radius = 0.5;  halfLength = 2.3;

Box(1) = {0, 0, -reach, reach, reach, 2 * reach};
Cylinder(2) = {0, 0, 0, 0, halfLength, 0, radius};
BooleanIntersection(3) = { Volume{2}; Delete; } { Volume{1}; };
BooleanDifference(4) = { Volume{1}; Delete; } { Volume{3}; };
BooleanFragments { Volume{3, 4}; Delete; } {}

Physical Volume("heater") = {3};
Physical Volume("clay") = {4};

// Cells grow with the distance from the heater.
Field[1] = MathEval;
Field[1].F = "0.16 + 0.11 * Sqrt(x^2 + z^2 + Max(y - 2.3, 0)^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
