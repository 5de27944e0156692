from .describing import result_document as result_document
from .exporting import write_soil_columns as write_soil_columns
from .loading import Site as Site
from .loading import load_site as load_site
from .solving import Solution as Solution
from .solving import solve_site as solve_site
from .writing import read_result as read_result
from .writing import write_results as write_results
