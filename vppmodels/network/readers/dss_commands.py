"""What is done with each command and option of OpenDSS. One that is not listed is refused."""


def words(text: str) -> frozenset[str]:
    """The set of the words of a text."""
    return frozenset(text.split())


PASSED_COMMANDS = words(
    "allocateloads buildy calcvoltagebases cleanup close disable enable finishtimestep init "
    "makebuslist makeposseq next open reconductor reduce remove reprocessbuses reset select "
    "setkvbase setloadandgenkv updatestorage"
)
# The parts of a solution, with which a script can run the control loop by hand.
SOLUTION_STEPS = words(
    "_initsnap _solvenocontrol _samplecontrols _docontrolactions _solvedirect _solvepflow"
)
# These report, draw, write files or talk to other programs, and leave the circuit as it is.
SKIPPED_COMMANDS = words(
    "? _showcontrolqueue abort about addbusmarker alignfile allpceatbus allpdeatbus "
    "calcincmatrix calcincmatrix_o calclaplacian cktlosses classes clearbusmarkers closedi "
    "comhelp comparecases connect currents cvrtloadshapes di_plot disconnect dump export "
    "exportoverloads exportvviolations fileedit formedit get giscoords help interpolate "
    "losses nodediff nodelist obfuscate panel phaselosses plot powers pstcalc "
    "puvoltages quit refine_buslevels relcalc rotate sample save seqcurrents seqpowers "
    "seqvoltages show summary top totalpowers totals userclasses uuids variable varnames "
    "varvalues vdiff visualize voltages wait yearlycurves ysc zsc zsc012 zsc10 zscrefresh"
)
# These draw, write files or concern the computer. Other options go to the engine.
SKIPPED_OPTIONS = words(
    "activeactor actorprogress casename concatenatereports cpu demandinterval diverbose "
    "dssvisualizationtool editor eventlogdefault log numactors numanodes numcores numcpus "
    "overloadreport parallel querylog recorder registryupdate showexport showreports "
    "tracecontrol voltexceptionreport daisysize nodewidth markercode markcapacitors markfuses "
    "markpvsystems markreclosers markregulators markrelays markstorage markswitches "
    "marktransformers capmarkercode capmarkersize fusemarkercode fusemarkersize pvmarkercode "
    "pvmarkersize reclosermarkercode reclosermarkersize regmarkercode regmarkersize "
    "relaymarkercode relaymarkersize storemarkercode storemarkersize switchmarkercode "
    "transmarkercode transmarkersize"
)
# The engine would not solve with a normal band wider than its emergency one, and needs neither.
VOLTAGE_BAND_OPTIONS = words("normvminpu normvmaxpu emergvminpu emergvmaxpu")
WRITING_PROPERTIES = words("debugtrace memorymapping")
CLASSES_WHOSE_ACTION_WRITES = words("loadshape tshape priceshape monitor energymeter")
LIBRARY_PROPERTIES = words("usermodel shaftmodel dynadll")
FILE_PROPERTIES = words("csvfile sngfile dblfile pqcsvfile")
