"""A method of your own beside ringnav's three, on the same ranges.

python docs/examples/own_method.py 8 methods.png                   # hours, and the plot
ringnav run --method docs/examples/own_method.py:Drift --nodes 2   # the same class, live
"""

import sys

import numpy as np

import ringnav

LIGHT_M_S, EARTH_RAD_S = 299_792_458.0, 7.2921151467e-5


class Drift:
    """A Kalman filter of how far each satellite has drifted from the last upload, and how fast."""

    NOISE_M2_S3 = 3e-9  # the spectral density of the acceleration that the upload lacks
    BIAS_M = 0.1  # the links' biases have no states here, and count as noise

    def __init__(self, header):
        self.upload = {ephemeris.satellite: ephemeris for ephemeris in header.initial}
        self.stations_m = [station.position_m for station in header.stations]
        self.time_ns, self.size = header.start_ns, 3 * len(self.upload)
        self.state = np.zeros(2 * self.size)  # x, y and z of every satellite, and then their rates
        self.covariance = np.diag(np.repeat([header.settings.initial_sigma_m, 0.01], self.size) ** 2)

    def ahead(self, time_ns):
        """The state and its covariance at a later time."""
        dt, each = (time_ns - self.time_ns) / 1e9, np.eye(self.size)
        move = np.kron([[1, dt], [0, 1]], each)
        noise = self.NOISE_M2_S3 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], each)
        return move @ self.state, move @ self.covariance @ move.T + noise

    def update(self, epoch):
        state, covariance = self.ahead(epoch.time_ns)
        self.time_ns, uploads, rows = epoch.time_ns, self.upload.values(), np.arange(len(epoch))
        # An epoch's receivers and transmitters are indices into header.ends: satellites, then stations.
        ends_m = np.array([*(each.position(self.time_ns) for each in uploads), *self.stations_m])
        ends_m[: len(uploads)] += state[: self.size].reshape(-1, 3)
        inertial_m_s = np.cross([0, 0, EARTH_RAD_S], ends_m)
        inertial_m_s[: len(uploads)] += [each.velocity(self.time_ns) for each in uploads]
        # The signal left its transmitter a light time before it arrived.
        sent_m = (
            ends_m[epoch.transmitter] - inertial_m_s[epoch.transmitter] * epoch.range_m[:, None] / LIGHT_M_S
        )
        sight_m = ends_m[epoch.receiver] - sent_m
        distance_m = np.linalg.norm(sight_m, axis=1)

        partials = np.zeros((len(epoch), len(ends_m), 3))
        partials[rows, epoch.receiver] = sight_m / distance_m[:, None]
        partials[rows, epoch.transmitter] = -sight_m / distance_m[:, None]
        design = np.pad(partials[:, : len(uploads)].reshape(-1, self.size), ((0, 0), (0, self.size)))
        innovation_covariance = design @ covariance @ design.T + np.diag(epoch.sigma_m**2 + self.BIAS_M**2)
        gain = np.linalg.solve(innovation_covariance, design @ covariance).T
        self.state = state + gain @ (epoch.range_m - distance_m)
        covariance -= gain @ innovation_covariance @ gain.T
        self.covariance = (covariance + covariance.T) / 2

    def predict(self, satellite, times_ns):
        own = 3 * list(self.upload).index(satellite) + np.arange(3)
        dt = (times_ns - self.time_ns)[:, None] / 1e9
        position_m = (
            self.upload[satellite].position(times_ns) + self.state[own] + dt * self.state[self.size + own]
        )
        # A user meets the radial error, and up to 0.22 of the horizontal one.
        move = np.kron([1, dt[-1, 0]], np.eye(3))
        block = np.ix_(*[np.append(own, self.size + own)] * 2)
        spread = move @ self.covariance[block] @ move.T + self.NOISE_M2_S3 * dt[-1] ** 3 / 3 * np.eye(3)
        up = position_m[-1] / np.linalg.norm(position_m[-1])
        return ringnav.Prediction(position_m, sigma_m=np.sqrt(up @ spread @ up + 0.22**2 * spread.trace()))


def compare(hours, picture):
    import matplotlib.pyplot as plt

    sim = ringnav.simulate("default", hours=hours, seed=1)
    figure, axes = plt.subplots(figsize=(8, 4.2), layout="constrained")
    for name, method in {"Drift": Drift, "batch": "batch", "ekf": "ekf", "dynamic": "dynamic"}.items():
        result = ringnav.estimate(sim, method=method)
        sisre_m, availability, misleading = map(
            result.summary.get, ("sisre_orb_m", "availability", "misleading")
        )
        print(f"{name:8} SiSRE_orb {sisre_m:.3f} m, availability {availability:.3f}, misleading {misleading}")

        errors_m = {}  # of each round of healthy messages, as they are sent
        for each in filter(lambda each: each.healthy, result.ephemerides):
            error_m = each.position(each.transmit_ns) - sim.truth.position(each.satellite, each.transmit_ns)
            errors_m.setdefault(each.transmit_ns, []).append(np.linalg.norm(error_m))
        since_h = (np.array(list(errors_m)) - sim.header.start_ns) / 3600e9
        rms_m = [np.sqrt(np.mean(np.square(values_m))) for values_m in errors_m.values()]
        axes.semilogy(since_h, rms_m, label=f"{name}: {100 * sisre_m:.1f} cm SiSRE_orb")
    axes.set(xlabel="Hours from the start", ylabel="RMS position error in 3D (m)")
    axes.set_xlim(0, hours)
    axes.yaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set(major_formatter="{x:g}", minor_formatter=plt.NullFormatter())
    axes.grid(which="both", alpha=0.25)
    figure.legend(loc="outside upper center", ncols=2)
    figure.savefig(picture, dpi=150)


if __name__ == "__main__":
    compare(float(sys.argv[1]) if sys.argv[1:] else 8, sys.argv[2] if sys.argv[2:] else "methods.png")
