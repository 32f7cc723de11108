// The acoustic horn of hornopt, at its straight flare. Open it in gmsh, or mesh it with
//   gmsh -2 -setnumber stations 8 horn.geo
// Each flare section is cut into four macro-triangles a side, which a design maps affinely.
DefineConstant[
  stations = {6, Name "Horn/Stations", Min 1, Step 1},
  ductLength = {5, Name "Horn/Duct length"},
  ductHalfWidth = {0.5, Name "Horn/Duct half-width"},
  flareLength = {5, Name "Horn/Flare length"},
  mouthHalfWidth = {3, Name "Horn/Mouth half-width"},
  wallThickness = {0.001, Name "Horn/Wall thickness"},
  radius = {12, Name "Horn/Radius of the air"},
  ceiling = {4, Name "Mesh/Height up to which nodes move"},
  size = {0.38, Name "Mesh/Cell size far from the horn"},
  degree = {2, Name "Mesh/Element degree", Min 1, Step 1}
];

sections = stations + 1;
For i In {0:sections}
  b[i] = ductHalfWidth + (mouthHalfWidth - ductHalfWidth) * i / sections;
EndFor
// For another flare, set it here: design[] = {0.7, 1.1, 1.7, 2.1, 2.3, 2.5};
If (Exists(design))
  For i In {1:stations}
    b[i] = design[i - 1];
  EndFor
EndIf

Point(1) = {0, 0, 0};
Point(2) = {radius, 0, 0};
circleRadius = Hypot(radius, ductHalfWidth + wallThickness);
Point(3) = {radius + circleRadius, 0, 0};
For i In {0:sections}
  Point(100 + i) = {ductLength + flareLength * i / sections, 0, 0};
EndFor
For i In {0:sections - 1}
  Line(100 + i) = {100 + i, 101 + i};
EndFor
Line(1) = {1, 100};
Line(2) = {100 + sections, 3};

// Entities of the upper half are numbered from 10000, those of the lower half from 20000.
For side In {1:2}
  up = 3 - 2 * side;
  o = 10000 * side;
  Point(o + 1) = {0, up * ductHalfWidth, 0};
  Point(o + 2) = {0, up * (ductHalfWidth + wallThickness), 0};
  Point(o + 3) = {radius, up * circleRadius, 0};
  For i In {0:sections}
    x = ductLength + flareLength * i / sections;
    inner[i] = o + 100 + i;
    outer[i] = inner[i];
    Point(inner[i]) = {x, up * b[i], 0};
    If (i < sections)  // the wall tapers to nothing at the lip
      outer[i] = o + 200 + i;
      Point(outer[i]) = {x, up * (b[i] + wallThickness * (1 - i / sections)), 0};
    EndIf
    Point(o + 300 + i) = {x, up * ceiling, 0};
    Line(o + 100 + i) = {100 + i, inner[i]};
    Line(o + 200 + i) = {outer[i], o + 300 + i};
  EndFor
  For i In {0:sections - 1}
    Line(o + 300 + i) = {inner[i], inner[i + 1]};
    Line(o + 400 + i) = {outer[i], outer[i + 1]};
    Line(o + 500 + i) = {o + 300 + i, o + 301 + i};
    Line(o + 600 + i) = {100 + i, inner[i + 1]};
    Line(o + 700 + i) = {outer[i], o + 301 + i};
    // The macro-triangles: at the axis, under the wall, over the wall, at the ceiling.
    Curve Loop(o + 100 + i) = {100 + i, o + 101 + i, -(o + 600 + i)};
    Curve Loop(o + 200 + i) = {o + 600 + i, -(o + 300 + i), -(o + 100 + i)};
    Curve Loop(o + 300 + i) = {o + 400 + i, o + 201 + i, -(o + 700 + i)};
    Curve Loop(o + 400 + i) = {o + 700 + i, -(o + 500 + i), -(o + 200 + i)};
    For layer In {1:4}
      Plane Surface(o + 100 * layer + i) = {o + 100 * layer + i};
    EndFor
  EndFor
  Line(o + 1) = {1, o + 1};
  Line(o + 2) = {o + 1, inner[0]};
  Line(o + 3) = {o + 2, outer[0]};
  Circle(o + 4) = {3, 2, o + 3};
  Circle(o + 5) = {o + 3, 2, o + 2};
  Curve Loop(o + 1) = {1, o + 100, -(o + 2), -(o + 1)};
  Plane Surface(o + 1) = {o + 1};
  Curve Loop(o + 2) = {2, o + 4, o + 5, o + 3, o + 200, o + 500:o + 499 + sections,
                       -(o + 200 + sections), -(o + 100 + sections)};
  Plane Surface(o + 2) = {o + 2};
EndFor

// Mirrored cells keep the reflection the same when the two walls swap impedances.
upper[] = {10001, 10002, 10100:10099 + sections, 10200:10199 + sections,
           10300:10299 + sections, 10400:10399 + sections};
For i In {0:#upper[] - 1}
  Periodic Surface{upper[i] + 10000} = {upper[i]} Affine{1,0,0,0, 0,-1,0,0, 0,0,1,0, 0,0,0,1};
EndFor

Physical Curve("inlet", 1) = {10001, 20001};
Physical Curve("radiation", 2) = {10004, 10005, 20004, 20005};
Physical Curve("lower_wall", 3) = {20002, 20300:20299 + sections};
Physical Curve("upper_wall", 4) = {10002, 10300:10299 + sections};
Physical Curve("outer_wall", 5) = {10003, 10400:10399 + sections, 20003, 20400:20399 + sections};
Physical Surface("air", 1) = {Surface{:}};

// Cells shrink inside the horn, at the wall's kinks, and most at the lip, which is singular.
Field[1] = Distance;
Field[1].PointsList = {10100 + sections, 20100 + sections};
Field[2] = MathEval;
Field[2].F = Sprintf("%.17g * (0.01 + 0.6 * F1)", size);
Field[3] = Distance;
Field[3].PointsList = {10100:10099 + sections, 20100:20099 + sections};
Field[4] = MathEval;
Field[4].F = Sprintf("%.17g * (0.1 + 0.8 * F3)", size);
Field[5] = Box;
Field[5].XMin = ductLength;
Field[5].XMax = ductLength + flareLength;
Field[5].YMin = -mouthHalfWidth;
Field[5].YMax = mouthHalfWidth;
Field[5].VIn = 0.5 * size;
Field[5].VOut = size;
Field[5].Thickness = mouthHalfWidth;
Field[6] = Box;
Field[6].XMin = 0;
Field[6].XMax = ductLength;
Field[6].YMin = -ductHalfWidth;
Field[6].YMax = ductHalfWidth;
Field[6].VIn = 0.35 * size;
Field[6].VOut = size;
Field[7] = Min;
Field[7].FieldsList = {2, 4, 5, 6};
Background Field = 7;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.MeshSizeMax = size;
Mesh.ElementOrder = (degree > 1) ? 2 : 1;
