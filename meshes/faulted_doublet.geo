// A sandstone reservoir between cap rock and basement, with a normal fault between the two wells.
// Lengths in metres.
SetFactory("OpenCASCADE");

half = 1500;  top = -1700;  bottom = -2500;
roof = -2000;  floor = -2150;  throw = 50;  // the reservoir, west of the fault, and its drop
lean = 0.5;                                 // the fault's run over its depth; it passes x = 0 at the roof

west[] = {top, roof, floor, bottom};
east[] = {top, roof - throw, floor - throw, bottom};
For side In {0:1}
  For layer In {0:2}
    upper = side ? east[layer] : west[layer];
    lower = side ? east[layer + 1] : west[layer + 1];
    edge = side ? half : -half;
    p = newp;
    Point(p) = {edge, -half, upper};
    Point(p + 1) = {lean * (roof - upper), -half, upper};
    Point(p + 2) = {lean * (roof - lower), -half, lower};
    Point(p + 3) = {edge, -half, lower};
    l = newl;
    For i In {0:3}
      Line(l + i) = {p + i, p + (i + 1) % 4};
    EndFor
    loop = newll;  Curve Loop(loop) = {l : l + 3};
    s = news;  Plane Surface(s) = {loop};
    swept[] = Extrude {0, 2 * half, 0} { Surface{s}; };
    block[3 * side + layer] = swept[1];
  EndFor
EndFor
BooleanFragments { Volume{block[]}; Delete; } {}

Physical Volume("cap_rock") = {block[0], block[3]};
Physical Volume("reservoir") = {block[1], block[4]};
Physical Volume("basement") = {block[2], block[5]};
Physical Surface("fault") = Surface In BoundingBox
  {lean * (roof - top) - 1, -half - 1, bottom - 1, lean * (roof - bottom) + 1, half + 1, top + 1};

// Small cells where the cold water will be, round the injector at x = -200.
Field[1] = Box;
Field[1].XMin = -550;  Field[1].XMax = 350;
Field[1].YMin = -400;  Field[1].YMax = 400;
Field[1].ZMin = floor - throw;  Field[1].ZMax = roof;
Field[1].VIn = 55;  Field[1].VOut = 260;  Field[1].Thickness = 450;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
