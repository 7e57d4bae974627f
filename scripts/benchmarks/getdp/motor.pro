// The torque on one pole of the motor, at 30 A.
Group {
  Air = Region[1];
  Steel = Region[{2, 3}];
  Coils = Region[{4, 5, 6}];
  Magnet = Region[7];
  Held = Region[{11, 21}];
  Start = Region[12];
  End = Region[13];
}

Function {
  slot = (40^2 - 26.5^2) / 2 * 14 * Pi / 180;
  j[Region[4]] = 600 / slot;
  j[Region[5]] = -300 / slot;
  j[Region[6]] = 300 / slot;
  share[] = 25 - Norm[XYZ[]];
  motion[] = 0.08 * Vector[-Y[], X[], 0];
}

Jacobian { { Name Volume; Case { { Region All; Jacobian Vol; } } } }

Constraint {
  { Name Potential; Case {
    { Region Held; Value 0; }
    { Region End; SubRegion Held; Type Link; RegionRef Start; SubRegionRef Held;
      Coefficient -1; Function Vector[Y[], -X[], 0]; }
  } }
}

Include "magnetostatics.pro";
