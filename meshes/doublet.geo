// A sandstone reservoir between cap rock and basement, cut by a normal fault. Lengths in metres.
SetFactory("OpenCASCADE");

half = 1500;  top = -1700;  bottom = -2500;
roof = -2000;  floor = -2150;  throw = 50;  // the reservoir, west of the fault, and its drop
faultX = 750;  lean = 0.35;                 // where the fault meets the top; its run over its depth

// The section along y = -half, drawn as six blocks and then swept along y.
west[] = {top, roof, floor, bottom};
east[] = {top, roof - throw, floor - throw, bottom};
For side In {0:1}
  For layer In {0:2}
    If (side == 0)
      upper = west[layer];  lower = west[layer + 1];  edge = -half;
    Else
      upper = east[layer];  lower = east[layer + 1];  edge = half;
    EndIf
    p = newp;
    Point(p) = {edge, -half, upper};
    Point(p + 1) = {faultX + lean * (top - upper), -half, upper};
    Point(p + 2) = {faultX + lean * (top - lower), -half, lower};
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
  {faultX - 1, -half - 1, bottom - 1, faultX + lean * (top - bottom) + 1, half + 1, top + 1};

// Small cells where the cold water will be, between the wells at x = -400 and x = 400.
Field[1] = Box;
Field[1].XMin = -850;  Field[1].XMax = 450;
Field[1].YMin = -450;  Field[1].YMax = 450;
Field[1].ZMin = floor;  Field[1].ZMax = roof;
Field[1].VIn = 42;  Field[1].VOut = 220;  Field[1].Thickness = 450;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
