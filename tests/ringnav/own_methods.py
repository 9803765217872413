"""Methods of a user's own. Tests import them, or copy this file and name it on a command line."""

import numpy as np

import ringnav


class Upload:
    """Flies the last upload on, raised by a millimetre for each epoch that it has been given."""

    def __init__(self, header):
        self.header, self.epochs = header, 0
        self.upload = dict(zip(header.satellites, header.initial, strict=True))

    def update(self, epoch):
        self.epochs += 1

    def predict(self, satellite, times_ns):
        position_m = self.upload[satellite].position(times_ns)
        position_m *= 1 + 0.001 * self.epochs / np.linalg.norm(position_m, axis=1, keepdims=True)
        return ringnav.Prediction(position_m, 0.5, self.upload[satellite].clock(times_ns))


class Saved(Upload):
    def snapshot(self):
        return str(self.epochs).encode()

    def restore(self, state):
        self.epochs = int(state)


class Dividing(Upload):
    def update(self, epoch):
        self.share = 1 / (epoch.sequence - 15)  # the failing line
