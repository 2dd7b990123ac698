"""A controller of your own beside `robust` and `pi`, on the same disturbances: python own_controller.py"""

import numpy as np

import gridhelm_cosim


class DampedInverse:
    """Corrects a share of the error in each period, by a damped inverse of the learned sensitivities."""

    estimator = fitter = "robust"  # so that `inputs` has S and pv_capacity

    def __init__(self, site, gain=0.6, damping=0.02):
        self.site, self.gain, self.damping = site, gain, damping
        self.random = np.random.default_rng(site.seed)

    def step(self, time, inputs):
        site, S, u = self.site, inputs.S, inputs.u
        error = np.nan_to_num(inputs.y_ref - inputs.y) * (site.weight > 0)
        inverse = S.T @ np.linalg.inv(S @ S.T + self.damping**2 * np.eye(len(S)))
        # Drift back to the dispatch as far as no output minds, and dither so that S can be learned.
        drift = 0.1 * (site.u_start - u) + 0.1 * site.max_step * self.random.standard_normal(len(u))
        wanted = u + drift + inverse @ (self.gain * error - 0.9 * S @ drift)
        wanted[site.pv] = np.minimum(wanted[site.pv], inputs.pv_capacity)
        wanted /= np.tile(np.maximum(np.hypot(*wanted.reshape(2, -1)) / (0.9 * site.rating), 1), 2)
        return np.clip(np.clip(wanted, u - site.max_step, u + site.max_step), site.u_min, site.u_max)


if __name__ == "__main__":
    methods = [DampedInverse, "robust", "pi"]
    table = gridhelm_cosim.compare("field", methods=methods, seeds=1, changes={"duration": 100})
    shown = table[["settled_error.frequency", "settled_error.flow_4_9", "travel", "setpoint_excess"]]
    print(shown.reset_index().to_string(index=False, float_format="%.4f"))
