// Newton's method for the vector potential, and the work of Maxwell's stress in a motion.
// Lengths are in mm, and reluctivities are relative to that of vacuum.
// A machine's file gives the groups, the constraint "Potential", the Jacobian "Volume", and
// j[], motion[] and share[], which is 1 on the moving part and 0 on the others.
// The command line gives the numbers `points` and `hierarchy`.

Group {
  Linear = Region[{Air, Coils, Magnet}];
  Domain = Region[{Linear, Steel}];
}

Function {
  mu0 = 4e-7 * Pi;
  nu[Region[{Air, Coils}]] = 1;
  nu[Magnet] = 1 / 1.05;
  // $1 is B. Register 1 holds |B|^2.
  nu[Steel] = 1 - (1 - 5e-4) * 6000 / (SquNorm[$1]^4 + 6000);
  rise[] = (1 - 5e-4) * 48000 * (SquNorm[$1]#1)^3 / (#1^4 + 6000)^2 * SquDyadicProduct[$1];
  // The shell keeps clear of the singular corners.
  weight[] = Min[1, Max[0, 2 * share[] - 0.5]];
}

Integration {
  { Name Gauss; Case { { Type Gauss; Case {
    { GeoElement Triangle; NumberOfPoints points; }
    { GeoElement Triangle2; NumberOfPoints points; }
  } } } }
  { Name Centre; Case { { Type Gauss; Case {
    { GeoElement Triangle; NumberOfPoints 1; }
    { GeoElement Triangle2; NumberOfPoints 1; }
  } } } }
}

Constraint {
  { Name Weight; Case { { Region Air; Value weight[]; } } }
}

FunctionSpace {
  // On six-node triangles the nodal functions are already quadratic.
  { Name Potential; Type Form1P;
    BasisFunction {
      { Name n; NameOfCoef an; Function BF_PerpendicularEdge; Support Domain; Entity NodesOf[All]; }
      If (hierarchy >= 2)
        { Name e; NameOfCoef ae; Function BF_PerpendicularEdge_2E; Support Domain; Entity EdgesOf[All, Not Held]; }
      EndIf
      If (hierarchy >= 3)
        { Name c; NameOfCoef ac; Function BF_PerpendicularEdge_3E; Support Domain; Entity EdgesOf[All, Not Held]; }
        { Name f; NameOfCoef af; Function BF_PerpendicularEdge_3F; Support Domain; Entity FacetsOf[All]; }
      EndIf
    }
    Constraint { { NameOfCoef an; EntityType NodesOf; NameOfConstraint Potential; } }
  }
  { Name Weight; Type Form0;
    BasisFunction { { Name n; NameOfCoef wn; Function BF_Node; Support Air; Entity NodesOf[All]; } }
    Constraint { { NameOfCoef wn; EntityType NodesOf; NameOfConstraint Weight; } }
  }
}

Formulation {
  { Name Field; Type FemEquation;
    Quantity {
      { Name a; Type Local; NameOfSpace Potential; }
      { Name w; Type Local; NameOfSpace Weight; }
    }
    Equation {
      Integral { [ nu[] * Dof{d a}, {d a} ]; In Linear; Jacobian Volume; Integration Gauss; }
      Integral { [ nu[{d a}] * Dof{d a}, {d a} ]; In Steel; Jacobian Volume; Integration Gauss; }
      Integral { JacNL[ rise[{d a}] * Dof{d a}, {d a} ]; In Steel; Jacobian Volume; Integration Gauss; }
      Integral { [ Vector[0, 0, -1e3 * mu0 * j[]], {a} ]; In Coils; Jacobian Volume; Integration Gauss; }
      Integral { [ -1.2 * nu[] * Unit[XYZ[]], {d a} ]; In Magnet; Jacobian Volume; Integration Gauss; }
      // This term only makes the weight's values exist.
      Integral { [ 0 * Dof{w}, {w} ]; In Air; Jacobian Volume; Integration Centre; }
    }
  }
}

Resolution {
  { Name Newton;
    System { { Name A; NameOfFormulation Field; } }
    Operation {
      InitSolution[A];
      IterativeLoop[40, 1e-2, 1] { GenerateJac[A]; SolveJac[A]; }
      PostOperation[Work];
    }
  }
}

PostProcessing {
  { Name Field; NameOfFormulation Field;
    Quantity {
      { Name work; Value { Integral {
        [ 1e-6 / mu0 * (SquNorm[{d a}] / 2 * (motion[] * {d w}) - ({d a} * motion[]) * ({d a} * {d w})) ];
        In Air; Jacobian Volume; Integration Gauss;
      } } }
    }
  }
}

PostOperation {
  { Name Work; NameOfPostProcessing Field;
    Operation { Print[ work[Air], OnGlobal, Format Table ]; }
  }
}
