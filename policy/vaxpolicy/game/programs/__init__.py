"""The Pyomo models behind herd immunity and the social optimum, each solved by Ipopt from one start."""
