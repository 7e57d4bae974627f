// The plunger's pull, at a stroke of 2 mm and 4 A.
Group {
  Air = Region[1];
  Steel = Region[{2, 3}];
  Coils = Region[4];
  Magnet = Region[{}];
  Held = Region[{11, 12}];
}

Function {
  j[] = 500 * 4 / (7 * 28);
  // The distance from the rectangle with these left, bottom, right and top sides.
  away[] = Hypot[Max[0, Max[$1 - X[], X[] - $3]], Max[0, Max[$2 - Y[], Y[] - $4]]];
  far[] = Min[
    Min[away[0, -10, 5, 0], away[7, -9, 14, 19]],
    Min[away[5.5, 20, 18, 24], Min[away[0, -14, 18, -10], away[15, -10, 18, 20]]]
  ];
  share[] = far[] / (far[] + away[0, 2, 5, 32]);
  motion[] = Vector[0, 2 * Pi, 0];
}

Jacobian { { Name Volume; Case { { Region All; Jacobian VolAxi; } } } }

Constraint { { Name Potential; Case { { Region Held; Value 0; } } } }

Include "magnetostatics.pro";
