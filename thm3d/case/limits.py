"""Limits on input, well above real use, so that no file can exhaust time or memory."""

CASE_BYTES = 1_000_000
CASE_DEPTH = 20
CASE_VALUES = 200_000  # after aliases are expanded
EXPRESSION_CHARACTERS = 4_000
EXPRESSION_DEPTH = 100
TABLE_BYTES = 500_000_000
STEPS = 1_000_000
DEGREE = 8
GRADING_DECADES = 9  # between the shortest and the longest cell of a box
LINE_POINTS = 10_000
STATIONS = 100_000  # of a survey
WELL_LENGTH = 100_000  # m
WORKBOOK_BYTES = 200_000_000  # once it is unpacked
WORKBOOK_CELLS = 5_000_000
LOG_BYTES = 100_000_000
MAP_BYTES = 400_000_000
MAP_NODES = 25_000_000  # of a grid of a horizon
SCATTERED_POINTS = {2: 2_000_000, 3: 300_000}  # by dimension
OUTLINE_CORNERS = 2_000
LAYERS = 100
FAULT_SURFACES = 50
PLAN_TRIANGLES = 1_000_000
GEOLOGY_CELLS = 20_000_000
