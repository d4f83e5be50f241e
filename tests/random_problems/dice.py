"""Random choices that a seed repeats, on any number of ranks."""

import zlib

import numpy as np


class Dice:
    """Each topic has a stream of its own, so a new choice in one leaves the others' draws as they were."""

    def __init__(self, seed, topic="", notes=None):
        self.seed, self.notes = seed, {} if notes is None else notes
        self.random = np.random.default_rng([seed, zlib.crc32(topic.encode())])

    def about(self, topic):
        return Dice(self.seed, topic, self.notes)

    def pick(self, name, *options):
        """One of the options. Naming one twice makes it twice as likely."""
        self.notes[name] = options[self.random.integers(len(options))]
        return self.notes[name]

    def chance(self, name, probability):
        happens = bool(self.random.random() < probability)
        if happens:
            self.notes[name] = True
        return happens

    def power(self, name, low, high):
        """A number between 10^low and 10^high."""
        self.notes[name] = float(f"{10 ** self.random.uniform(low, high):.3g}")
        return self.notes[name]
