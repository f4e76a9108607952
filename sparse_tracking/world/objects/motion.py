"""The motion models of the world's filter. Constants are tuned on the calibrated drives."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.objects.cuboid import ELEVATION, HEADING, STATES, VX, VY, X, Y

GROUND_MEMORY = 2.0
"""Seconds of correlation of the ground under a vehicle, and of the road's tilt. Tuned."""


class MotionModel(NamedTuple):
    """One way in which a vehicle may move. Each noise is the deviation that a second adds.

    Attributes:
        prior: The probability that a new object moves so.
        seconds: For how long a vehicle keeps to it, on average.
        velocity_noise: In m/s; 0 for a vehicle that stands.
        place_noise: In metres, beside what the velocity's adds.
        turn_noise: Of the heading, in radians.
        deceleration: In m/s², until the vehicle stands.
    """

    prior: float
    seconds: float
    velocity_noise: float
    place_noise: float
    turn_noise: float
    deceleration: float = 0.0


STANDING = MotionModel(0.4, 10.0, 0.0, 0.1, 0.05)  # It seems to wander, through the odometry.
DRIVING = MotionModel(0.58, 10.0, 0.7, 0.0, 0.2)
BRAKING = MotionModel(0.02, 2.0, 3.0, 0.0, 0.2, deceleration=4.0)
MODELS = (STANDING, DRIVING, BRAKING)


@functools.lru_cache(maxsize=16)
def matrices(models: tuple[MotionModel, ...], seconds: float) -> tuple[Array, Array, Array]:
    """Return each model's transition matrix and process noise, and the chances of a switch.

    The last is `(to, from)`. A vehicle that leaves one model takes any other as likely.
    """
    motion, noise = np.zeros((2, len(models), STATES, STATES))
    motion[:] = np.eye(STATES)
    motion[:, ELEVATION, ELEVATION] = math.exp(-seconds / GROUND_MEMORY)
    for model, move, wander in zip(models, motion, noise, strict=True):
        power, moves = model.velocity_noise**2 * seconds, model.velocity_noise > 0
        for place, speed in ((X, VX), (Y, VY)):
            move[speed, speed], move[place, speed] = moves, moves * seconds
            wander[place, place] = power * seconds**2 / 3 + model.place_noise**2 * seconds
            wander[speed, speed] = power
            wander[place, speed] = wander[speed, place] = power * seconds / 2
        wander[HEADING, HEADING] = model.turn_noise**2 * seconds
    stays = np.exp([-seconds / model.seconds for model in models])
    switches = np.where(np.eye(len(models)), stays, (1 - stays) / max(len(models) - 1, 1))
    return motion, noise, switches
