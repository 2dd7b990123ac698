function mpc = site
% A synthetic 400 V site: a main board, a plant room, a roof with PV, and three feeders of copper cable.
mpc.version = '2';
mpc.baseMVA = 0.1;

% Loads are the day's peak, in MW and Mvar.
%   bus type P     Q     Gs Bs area Vm Va kV  zone Vmax Vmin
mpc.bus = [
    1   3    0.000 0.000 0  0  1    1  0  0.4 1    1.05 0.95;  % main board, with the utility and the battery
    2   1    0.000 0.000 0  0  1    1  0  0.4 1    1.05 0.95;  % plant room, with the diesel genset
    3   1    0.070 0.025 0  0  1    1  0  0.4 1    1.05 0.95;  % workshop
    4   1    0.035 0.012 0  0  1    1  0  0.4 1    1.05 0.95;  % cold store, with the gas genset
    5   1    0.040 0.010 0  0  1    1  0  0.4 1    1.05 0.95;  % offices
    6   1    0.010 0.003 0  0  1    1  0  0.4 1    1.05 0.95;  % warehouse, with the PV
    7   1    0.045 0.012 0  0  1    1  0  0.4 1    1.05 0.95;  % housing
    8   1    0.030 0.010 0  0  1    1  0  0.4 1    1.05 0.95;  % pumps
];

%   bus P Q Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1   0 0 1    -1   1  0.1   1      1    -1;
];

% Impedances are in pu of 1.6 ohms.
%   from to R     X     B rateA rateB rateC tap shift status
mpc.branch = [
    1    2  0.004 0.003 0 0     0     0     0   0     1;
    1    3  0.010 0.008 0 0     0     0     0   0     1;
    3    4  0.016 0.008 0 0     0     0     0   0     1;
    1    5  0.010 0.008 0 0     0     0     0   0     1;
    5    6  0.012 0.011 0 0     0     0     0   0     1;
    1    7  0.028 0.015 0 0     0     0     0   0     1;
    7    8  0.038 0.013 0 0     0     0     0   0     1;
];
