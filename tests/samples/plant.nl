g3 1 1 0	# minimise (v1 - 2.6)^2 + exp(v0) + 3 v4 + 1.5; the optimum is 5.66
 5 4 1 1 1	# variables, constraints, objectives, ranges, equations
 1 1	# nonlinear constraints, objectives
 0 0	# network constraints
 2 2 2	# nonlinear variables in constraints, objectives, both
 0 0 0 1	# network variables, functions, arithmetic, flags
 1 0 1 0 0	# binary, integer, and nonlinear integer in both, constraints, objectives
 9 3	# entries in the Jacobian, in the gradient
 0 0	# longest names
 1 0 0 0 0	# defined variables
S0 2 sosno
2 1
3 1
S4 2 ref
2 1.5
3 0.5
S0 1 priority
4 7
V5 1 0	# v1 - 2.6
1 1
n-2.6
C0	# v0^2 + (v1 - 2.6)^2 <= 4
o0
o5
v0
n2
o5
v5
n2
C1
n0
C2
n0
C3
n0
O0 0
o54
3
o5
v5
n2
o44
v0
n1.5
x1
1 2
r
1 4
1 0
4 2
0 -1 8
b
2 0
0 0 10
0 0 5
0 0 5
0 0 1
k4
2
4
6
8
J0 2
0 0
1 0
J1 2
1 1
4 -10
J2 2
2 1
3 1
J3 3
0 1
2 1
3 -1
G0 3
0 0
1 0
4 3
