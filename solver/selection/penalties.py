"""What each freedom must gain on held-out ground, in nats a pixel and component.

Held-out ground shows when a model follows the noise. It cannot show that a model would follow a change too, or misjudge
a material that the stable ground lacks. The penalties stand for that risk.
"""

#: With fewer coarse pixels than this, only a linear response is fitted: anything freer would follow the noise.
ENOUGH_PIXELS = 400

#: Gains for the bands, where the plain difference might do.
GAINS = 0.02
#: A mixture of bands with known wavelengths is fitted on the common materials, and can misjudge rare ones.
MIXTURE = 0.045
#: A free fit can explain a large change away with bands that only one image has. It must halve the residual.
AGAINST_WAVELENGTHS = 0.7
#: Classes can learn a change as a class of its own, so only this share of their information counts.
SHARE_OF_CLASSES = 0.7
#: They also pay this wherever a linear response is to be expected.
CLASSES = 0.24

#: For each smooth surface of the light. Clean pairs of two dates gain up to this much by one.
SURFACE = 0.085
SEAM = 0.04
#: A curve that is not needed flattens the values where most pixels have changed.
TONE = 0.25
#: A picture that was made for display nearly always has one.
TONE_OF_A_PICTURE = 0.005
