"""What runs beside the rig. It loads no solver, pandas or CasADi."""
