"""What a drawing may do: all that is not listed here is refused.

Gmsh's language has three kinds of words that act. Commands stand before their argument, and are
checked here. Only Gmsh can tell its reserved words from variables, and its options that hold text
from those that hold numbers, so `model` asks it about the others before the drawing runs.
"""

import re

from meshes.drawings.script import CLOSING, MACRO, Script

_RESERVED = """
    If ElseIf Else EndIf For EndFor In Macro Function Return Call Abort Exit Printf Warning Error
    DefineConstant UndefineConstant DefineNumber DefineString GetNumber GetString GetValue SetNumber
    SetString GetStringValue GetForced GetForcedStr Exists FileExists OnelabAction CodeName Today
    TestLevel Struct Append NameStruct DimNameSpace N2S NameToString S2N StringToName MPI_Rank
    MPI_Size GMSH_MAJOR_VERSION GMSH_MINOR_VERSION GMSH_PATCH_VERSION Pi Abs Fabs Sqrt Exp Log Log10
    Sin Cos Tan Sinh Cosh Tanh Asin Acos Atan Atan2 ArcSin ArcCos ArcTan ArcTan2 Floor Ceil Round
    Fmod Modulo Hypot Rand Min Max Step List ListFromFile LinSpace LogSpace Catenary Unique Find Str
    StrCat StrChoice StrCmp StrFind StrLen StrPrefix StrRelative StrReplace StrSub Sprintf UpperCase
    LowerCase LowerCaseIn DirName newp newl newc newll newcl news newsl newv newf newreg SetFactory
    Point Line Curve Circle Ellipse Ellipsis Spline CatmullRom BSpline Bezier Nurbs Knots Order
    Compound Wire Plane Ruled Surface Parametric Euclidian Coordinates Disk Rectangle Volume Box
    Block Sphere PolarSphere Cylinder Cone Torus Wedge ThickSolid ThruSections ShapeFromFile Sewing
    Using GeoEntity Physical Parent Normal Mass CenterOfMass MatrixOfInertia BoundingBox Closest
    Translate Rotate Symmetry Dilate Affine Intersect Split Extrude Fillet Chamfer Hole Delete
    Recursive Coherence HealShapes SetTag SetMaxTag SyncModel NewModel BooleanUnion BooleanFuse
    BooleanIntersection BooleanCommon BooleanDifference BooleanCut BooleanFragments BooleanCoherence
    BooleanSection MeshSize Characteristic Length MeshAlgorithm MeshSizeFromBoundary Transfinite
    TransfQuadTri Smoother Periodic Field Reverse ReverseMesh ReorientMesh RelocateMesh
    RenumberMeshNodes RenumberMeshElements CreateTopology Color ColorTable Hide Show Draw SetChanged
    Alias AliasWithOptions CopyOptions Combine T2 T3 TIME TextAttributes INTERPOLATION_SCHEME
"""
_FIELDS = """
    Attractor AttractorAnisoCurve Ball BoundaryLayer Box Constant Curvature Cylinder Distance Extend
    Frustum Gradient IntersectAniso Laplacian LonLat MathEval MathEvalAniso Max MaxEigenHessian Mean
    Min MinAniso Octree Param PostView Restrict Structured Threshold
"""
RESERVED, FIELDS = frozenset(_RESERVED.split()), frozenset(_FIELDS.split())
LOADING = ("Include", "Merge", "MergeWithBoundingBox")
_COMMANDS = (*LOADING, "SetName", "Sleep", "Background", "BoundaryLayer", "View", "Empty")
# Options of numbers and colours name no file and no program. Of those that hold text, these:
_TEXT_OPTIONS = re.compile(
    r"(General|View)\.(Axes(Format|Label)[XYZ]|NumberFormat)|General\.(GraphicsFont\w*|Version)"
    r"|View\.(Name|Group|Format|Stipple\d|GeneralizedRaise[XYZ])"
    r"|Geometry\.(OCCTargetUnit|OCCSTEP\w+|PipeDefaultTrihedron)"
    r"|\w+\.DoubleClicked\w*Command"  # there is no window to click in
)
_AFTER_VALUES = re.compile(r"In|Using|Order|Knots|(Alternate)?(Left|Right)?")
_BLOCK_END = re.compile("(?<=E)(?=ndIf|ndFor|lse)|(?<=R)(?=eturn)")
COMPUTED_NAMES = ("StringToName", "S2N")
NOT_ALLOWED = (
    "is not allowed here: a drawing may only describe its geometry, and may neither write files, "
    "run programs, ask about the machine, nor change the mesh. Remove it."
)


def is_command(script: Script, i: int) -> bool:
    """Whether a name stands where a statement may start, and before an argument."""
    before, following = script[i - 1], script[i + 1]
    if before.kind == "sign" and before.text not in (";", "++", "--", *CLOSING):
        return False
    if before.text in (*MACRO, "Using", "Background"):
        return False
    return following.kind != "sign" and not _AFTER_VALUES.fullmatch(following.text)


def option_at(script: Script, i: int) -> str | None:
    """The option that starts at a name, without its index. It may also be a Struct's member."""
    dot = script.past_brackets(i + 1)
    is_option = script[dot].text == "." and script[dot + 1].kind == "name"
    return f"{script[i].text}.{script[dot + 1].text}" if is_option else None


def is_allowed_text(option: str) -> bool:
    return bool(_TEXT_OPTIONS.fullmatch(option))


def screen(script: Script, i: int) -> None:
    """Raises MeshError if the name at `i` does something that is not allowed."""
    word, after = script[i].text, script.past_brackets(i + 1)
    if word in COMPUTED_NAMES:
        if script[after].kind != "sign" or script[script.past_brackets(after)].text == ".":
            raise script.error(i, f"A command or an option whose name is computed {NOT_ALLOWED}")
    elif word == "Printf" and script[after].text == ">":
        raise script.error(i, f"Printf to a file {NOT_ALLOWED}")
    elif word == "Field" and after > i + 1 and script[after].text == "=":
        if script[after + 1].text not in FIELDS:
            raise script.error(i, f"The field {script[after + 1].text:.40} {NOT_ALLOWED}")
    elif word not in RESERVED and word not in _COMMANDS and is_command(script, i):
        raise script.error(i, f"The command {word:.40} {NOT_ALLOWED}")
    elif "EndIf" in word != "EndIf":
        raise script.error(i, f"Gmsh may take {word:.40} for the end of a block. Rename it.")


def split_strings(script: Script) -> None:
    """Gmsh skips a block by searching for its last word, and at times finds it inside a string."""
    for i, (kind, text, *_) in enumerate(script.tokens):
        if kind == "string" and _BLOCK_END.search(text):
            script.copy[i] = f" StrCat({_BLOCK_END.sub(f'{text[0]}, {text[0]}', text)})"
