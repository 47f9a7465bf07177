"""OPAL (Farrell, Oden and Faghihi 2015): validation, selection and numerical error."""
