"""What the IMU tells of each frame, for as long as nothing speaks against it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from p1ac_ros.geometry.camera import focal_px
from p1ac_ros.localization.calibration.finding import Finding
from p1ac_ros.localization.fix import Fix
from p1ac_ros.localization.frames import Attitude, CameraImage, Frame
from p1ac_ros.localization.inertial.gravity import Vertical, unit_finding
from p1ac_ros.localization.inertial.gyroscope_check import CLOCK, GyroscopeCheck
from p1ac_ros.localization.inertial.samples import Samples
from p1ac_ros.localization.inertial.shutter import Exposure, Readout
from p1ac_ros.localization.map_index import MapIndex
from p1ac_ros.localization.verification.covariance import fix_covariance
from p1ac_ros.support.arrays import Float1
from p1ac_ros.support.timing import timed

SILENCE = "the IMU has no samples at the images' stamps"

# The error of a turn, before fixes have borne the gyroscope out and after. More is safer.
_UNPROVEN_ERROR, _PROVEN_ERROR = 0.5, 0.01
_MIN_RATE = 0.4  # rad/s, for a readout time to be learned: less learns sooner, and from less shear
_KNOWN_READOUT = 0.004  # seconds of error: more relies on the gyroscope sooner, and on less
_MIN_SHEAR_PX, _MIN_BLUR_PX = 0.3, 2.0  # less corrects slower turns, and slows their frames
# Of acceleration are averaged for gravity. More averages out more of the motion, and while up is
# being learned, the swing that betrays wrong axes too.
_GRAVITY_SECONDS, _LEARNING_SECONDS = 1.0, 0.1
_TRUSTED_SECONDS = 30.0  # without a fix, after which gravity may be what rules out the true pose
_PATIENCE = 10  # frames without samples before that is named
_FORCE_SECONDS = 0.5  # between looks at the acceleration's size


class Imu:
    def __init__(self, index: MapIndex, cameras: int) -> None:
        self._index, self._samples = index, Samples()
        self.add = self._samples.add
        self._check, self._vertical = GyroscopeCheck(self._samples), Vertical()
        self._readouts = [Readout() for _ in range(cameras)]
        self._exposures = [Exposure() for _ in range(cameras)]
        self._orientation, self._stamp, self._epoch = np.eye(4), math.nan, object()
        self._bias = np.zeros(3)
        self._missed = self._received = 0  # frames in a row without samples; samples before them
        self._silence: Finding | None = None
        self._unit: Finding | None = None
        self._weighed_at = self._fixed_at = -math.inf

    @property
    def findings(self) -> list[Finding]:
        """A faulty gyroscope also makes gravity swing, and a wrong clock leaves images bare."""
        first = self._check.finding or self._silence or self._vertical.finding
        return [*filter(None, (first, self._unit))]

    def admit(self, frame: Frame, bias: Callable[[], Float1]) -> Frame:
        """Every frame, before its fix. `bias` gives the gyroscope's."""
        return self._with_attitude(frame, bias()) if self._samples.received else frame

    def add_fix(self, fix: Fix) -> None:
        if self._samples.received:
            self._learn(fix)

    @timed("imu")
    def _with_attitude(self, frame: Frame, bias: Float1) -> Frame:
        check, rate, self._bias = self._check, self._integrate(frame.stamp, bias), bias
        if not 0 <= frame.stamp - self._weighed_at < _FORCE_SECONDS:
            self._weighed_at = frame.stamp
            self._unit = unit_finding(self._samples.force_near(frame.stamp))
        if rate is None or check.is_suspect or self.findings:
            return frame
        is_recent = frame.stamp - self._fixed_at < _TRUSTED_SECONDS
        is_upright = is_recent and check.is_proven and self._vertical.is_known
        force = (
            self._samples.mean_force(frame.stamp, _GRAVITY_SECONDS, bias) if is_upright else None
        )
        error = max((self._readouts[image.number].error for image in frame.images), default=0.0)
        is_known = check.is_proven and error < _KNOWN_READOUT
        attitude = Attitude(
            self._orientation,
            self._epoch,
            rate,
            bias,
            _PROVEN_ERROR if check.is_proven else _UNPROVEN_ERROR,
            error if is_known else None,
            self._vertical.gravity(force),
        )
        images = tuple(self._with_shutter(image, rate) for image in frame.images)
        return replace(frame, images=images, attitude=attitude)

    def _integrate(self, stamp: float, bias: Float1) -> Float1 | None:
        """Carry the orientation to this stamp. Returns the rate, if there are samples for it."""
        samples, earlier = self._samples, self._stamp
        self._stamp = samples.needed_from = stamp
        if (found := samples.turn(earlier, stamp, bias)) is None:
            self._orientation, self._epoch = np.eye(4), object()
            found = samples.turn(stamp, stamp, bias)
        if found is not None:
            self._orientation = self._orientation @ found[0]
            self._missed, self._received, self._silence = 0, samples.received, None
            return found[1]
        self._missed += 1
        if self._missed % _PATIENCE == 0:
            self._silence, self._received = self._why_silent(stamp), samples.received
        return None

    def _why_silent(self, stamp: float) -> Finding:
        lead = self._samples.newest - stamp
        if self._samples.received < self._received + _PATIENCE / 2:
            return Finding(SILENCE, f"the last one came {-lead:.1f} s ago")
        if 0 <= lead < _FORCE_SECONDS:
            return Finding(SILENCE, "they are more than a tenth of a second apart")
        late = "" if lead > 0 else ", or its samples come that late"
        return Finding(
            CLOCK, f"its stamps are {abs(lead):.3f} s {'behind' if late else 'ahead'}{late}"
        )

    def _with_shutter(self, image: CameraImage, rate: Float1) -> CameraImage:
        readout, flow_px = self._readouts[image.number], math.hypot(*rate) * focal_px(image.camera)
        if (exposure := self._exposures[image.number].seconds) * flow_px > _MIN_BLUR_PX:
            image = replace(image, exposure_turn=exposure * rate @ image.rig_from_camera[:3, :3])
        is_known = self._check.is_proven and readout.error < _KNOWN_READOUT
        is_sheared = is_known and abs(readout.seconds) * flow_px > _MIN_SHEAR_PX
        return image.turning_by(readout.seconds * rate) if is_sheared else image

    @timed("imu")
    def _learn(self, fix: Fix) -> None:
        check, stamp, attitude = self._check, fix.frame.stamp, fix.frame.attitude
        self._fixed_at = stamp
        check.add_fix(stamp, fix.pose, math.sqrt(fix_covariance(fix)[3:, 3:].trace() / 3))
        if check.finding is not None:  # what it taught is void
            self._exposures = [Exposure() for _ in self._exposures]
            self._readouts, self._vertical = [Readout() for _ in self._readouts], Vertical()
            return
        if not check.is_suspect and self._vertical.is_due(fix.pose):
            self._vertical.add_fix(
                fix.pose, self._samples.mean_force(stamp, _LEARNING_SECONDS, self._bias)
            )
        if attitude is not None and math.hypot(*attitude.angular_velocity) > _MIN_RATE:
            for camera in fix.support.by_camera:
                own = fix.of_camera(camera)
                self._readouts[camera].add_fix(self._index, own, attitude.angular_velocity)
                self._exposures[camera].add_fix(self._index, own, attitude.angular_velocity)
