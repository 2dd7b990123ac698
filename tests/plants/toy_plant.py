"""A user's plant, built with stock PythonFMU: a droop source and a PV infeed, in MW, kV and rad/s."""

from math import tau

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class ToyPlant(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        for name in "P_ref", "Q_ref", "P_sun", "Q_sun":
            setattr(self, name, 0.0)
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        self.demand = 0.0
        self.register_variable(
            Real("demand", causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed)
        )
        self.register_variable(Real("omega", causality=Fmi2Causality.output, getter=self.speed))
        self.register_variable(Real("U", causality=Fmi2Causality.output, getter=self.voltage))

    def speed(self):
        return tau * (50 + 0.03 * (self.P_ref + self.P_sun - self.demand))

    def voltage(self):
        return 19.5 + 0.08 * self.Q_ref + 0.12 * self.Q_sun

    def do_step(self, time, step):
        return True
