model Village "An island at 400 V and 50 Hz: two batteries with droops, and PV beside the load"
  // Balanced phasors, with line-to-line voltages, in a frame that turns with battery 1.
  parameter Real omega0 = 314.1592653589793 "Nominal angular frequency, rad/s";
  parameter Real V0 = 400 "Nominal voltage, V";
  parameter Real S1 = 250, S2 = 150 "The batteries' ratings, kVA";
  parameter Real frequencyDroop = 0.01 "Share of omega0 that is lost at the rating";
  parameter Real voltageDroop = 0.05 "Share of V0 that is lost at the rating";
  parameter Real R1 = 0.03, R2 = 0.06 "From each battery to the village, ohm";
  parameter Real X1 = 0.12, X2 = 0.18 "Likewise, with the inverter's filter, ohm";
  parameter Real Tm = 0.05 "The batteries measure their powers with this lag, s";
  parameter Real Tpv = 0.2 "The PV inverter follows its setpoints with this lag, s";
  parameter Real tanPhi = 0.3 "The load's kvar for each kW";

  input Real P1(start = 100), P2(start = 60), P3(start = 40) "Setpoints of the batteries and the PV, kW";
  input Real Q1(start = 0), Q2(start = 0), Q3(start = 0) "Likewise, kvar";
  input Real demand(start = 200) "What the load takes at V0, kW";
  input Real sun(start = 100) "What the PV array can give, kW";
  output Real omega(unit = "rad/s") "At battery 1";
  output Real V(unit = "V") "In the village";
  output Real Psolar(unit = "kW");

  Real Ppv(start = 40, fixed = true), Qpv(start = 0, fixed = true);
  Real Pm[2](each start = 80, each fixed = true), Qm[2](each start = 0, each fixed = true);
  Real angle(start = 0, fixed = true) "Of battery 2";
  Real vdSeen(start = 400, fixed = true) "The village's voltage, as the PV inverter tracks it";
  Real vqSeen(start = 0, fixed = true);
  Real rating[2], R[2], X[2], Pset[2], Qset[2], w[2], E[2], ed[2], eq[2], g[2], b[2], id[2], iq[2];
  Real G, B, jd, jq, vd, vq;
equation
  rating = {S1, S2};
  R = {R1, R2};
  X = {X1, X2};
  Pset = {P1, P2};
  Qset = {Q1, Q2};
  for k in 1:2 loop
    w[k] = omega0*(1 - frequencyDroop*(Pm[k] - Pset[k])/rating[k]);
    E[k] = V0*(1 - voltageDroop*(Qm[k] - Qset[k])/rating[k]);
    g[k] = R[k]/(R[k]^2 + X[k]^2);
    b[k] = -X[k]/(R[k]^2 + X[k]^2);
    id[k] = g[k]*(ed[k] - vd) - b[k]*(eq[k] - vq);
    iq[k] = g[k]*(eq[k] - vq) + b[k]*(ed[k] - vd);
    der(Pm[k]) = ((ed[k]*id[k] + eq[k]*iq[k])/1000 - Pm[k])/Tm;
    der(Qm[k]) = ((eq[k]*id[k] - ed[k]*iq[k])/1000 - Qm[k])/Tm;
  end for;
  der(angle) = w[2] - w[1];
  ed[1] = E[1];
  eq[1] = 0;
  ed[2] = E[2]*cos(angle);
  eq[2] = E[2]*sin(angle);

  der(Ppv) = (min(P3, sun) - Ppv)/Tpv;
  der(Qpv) = (Q3 - Qpv)/Tpv;
  der(vdSeen) = (vd - vdSeen)/Tm;
  der(vqSeen) = (vq - vqSeen)/Tm;

  // Millman's theorem: the voltage is the sum of the sources' currents over the sum of the admittances.
  G = g[1] + g[2] + 1000*demand/V0^2;
  B = b[1] + b[2] - 1000*tanPhi*demand/V0^2;
  jd = g[1]*ed[1] - b[1]*eq[1] + g[2]*ed[2] - b[2]*eq[2] + 1000*(Ppv*vdSeen + Qpv*vqSeen)/(vdSeen^2 + vqSeen^2);
  jq = g[1]*eq[1] + b[1]*ed[1] + g[2]*eq[2] + b[2]*ed[2] + 1000*(Ppv*vqSeen - Qpv*vdSeen)/(vdSeen^2 + vqSeen^2);
  vd = (jd*G + jq*B)/(G^2 + B^2);
  vq = (jq*G - jd*B)/(G^2 + B^2);

  omega = w[1];
  Psolar = Ppv;
  V = sqrt(vd^2 + vq^2);
end Village;
