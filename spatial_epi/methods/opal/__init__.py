"""OPAL (Farrell, Oden and Faghihi 2015, doi:10.1016/j.jcp.2015.03.071): validation, selection and numerical error."""
