"""What each finding's code means. The table that it stands in decides its part in the verdict."""

MISREADINGS = {
    "measurement-order": "Another order of the values, or of the belt's wiring, fits far better.",
    "swapped-leads": "The leads of two electrodes look exchanged.",
    "signs-lost": "The values are magnitudes, where some should be negative.",
    "sign-flipped": "The values have the opposite sign.",
}
DOUBTS = {
    "absurd-size": "The body's size suggests a wrong unit, such as mm for m.",
    "absurd-conductivity": "The conductivity suggests a wrong unit, such as mV for V.",
    "absurd-current": "The current suggests a wrong unit, such as mA for A.",
    "misplaced-positions": "The electrodes' positions may be in another frame than the surface: a "
    "shift, a turn or a reflection would fit far better, or they lie far off it.",
    "thin-wall": "The surface encloses a vessel's wall or a skin, and not what conducts.",
    "unlisted-volumes": "One tissue takes several of the mesh's volumes that it does not list.",
    "unit-in-doubt": "A table's header may or may not state the voltages' unit.",
    "clipped": "Values are tied at a ceiling, crowd under one, or pass the range in a Sciospec "
    "header. They are left out.",
    "dead-channel": "A measurement reads the same under every drive. Check its leads.",
    "bad-electrode": "An electrode's values fit no body and are left out, so the image is less "
    "certain near it.",
    "poor-contact": "An electrode's contact impedance is over twenty times the median.",
    "reciprocity": "`inspect` found a reciprocity error over 10 %.",
    "repeated-measurements": "A table holds the same measurement more than once.",
    "large-phase": "The phase is so large that the real part misstates the conductivity.",
    "impossible-phase": "The phase spans more than 90° within the body. The result is unfit.",
    "phase-sign": "The contacts come out inductive, so the voltages probably need conjugating.",
    "delay-changed": "The background's phase is over 10° off that of the reference frame.",
    "unfit-frequency": "The images at the frequencies named are not to be used.",
    "ambiguous-protocol": "Distant places change the voltages alike, or there are too few "
    "independent values to check the geometry.",
    "reference-not-homogeneous": "The picture shows only the change since the reference frame. "
    "Use `track` for that.",
    "poor-fit": "`miss` is over 5 % (more for random noise on many values), the stated noise is "
    "not reached, or only a contorted body fits.",
    "wrong-outline": "The outline was held, and a trial that frees it moves it by over 2.5 % of "
    "the radius.",
    "conductive-core": "The core conducts better than the rim all round. In 2D, current probably "
    "leaves the plane. A solid probably lacks a layer, such as the skull.",
    "unknown-outline": "The outline's standard deviation is over 5 % of the radius, or the "
    "body has layers that look like another outline.",
    "not-shapes": "Targets were asked for, but shapes do not describe the body. The image is the "
    "smooth one, and the list of targets is empty.",
    "most-targets": "The list is as long as it can be, and may lack targets.",
    "outline-smoothed": "The Fourier series misses the points of the given outline.",
    "unsettled": "The noise, the values left out or the learnt priors were still changing after "
    "the last round.",
    "not-converged": "The optimiser did not finish. Resume it, or `inspect` the case.",
    "uncoded": "The finding is from the first release, which had no codes.",
}
HARMLESS = {
    "zeros": 'Exact zeros stand for "not measured", and are left out.',
    "wild-values": "Single values fit no body, and are left out.",
    "lost-frames": "Some frames are no measurement, and are left out.",
    "cut-off": "The last frame is incomplete, and is left out.",
    "axes-by-order": "A header of positions was not understood; its columns were taken in order.",
    "frame-order": "The file's frames are numbered out of order.",
    "volume-at-most": "A target may be much thinner than it is shown, so its volume is only an "
    "upper bound.",
    "uncertain-outline": "The outline's standard deviation is over 2.5 % of the radius, as its "
    "error bars show; or a chest comes out flatter than adults are.",
}
OF_CHANGES = {
    "clock": "The file's clock runs backwards, or cannot be read for sure.",
    "baseline-fallback": "The baseline fits poorly, so the changes are imaged in a simpler body.",
    "electrode-off": "An electrode came off, and is left out from then on.",
    "untrusted-frames": "Over 30 % of some frames' change is unexplained. This counts once they "
    "are over 5 % of the frames.",
    "few-breaths": "There are fewer than three breaths.",
    "breaths-missed": "No event explains the gaps between the breaths, so the count may be low.",
    "breaths-or-pulse": "The breaths are as fast and as small as a pulse.",
    "periods-differ": "The periods' shares differ by over 8 points or their rates by 30 %, and the "
    "overall figures mix them.",
    "resting-unexplained": "A period's breaths are explained, but not its change since the "
    "baseline.",
    "heart-misplaced": "The heart shows at the side or the back, so the picture may be turned.",
}
NOTES = {
    "noise": "The noise that was used, and where it came from.",
    "shape-derivative": "Which form of the shape derivative the geometry was fitted by.",
    "positions": "What was done to the electrodes' positions, and how far they were moved.",
    "linear-elements": "A large mesh was fitted with linear elements, and how far they are off.",
    "rest-of-mesh": "Which cells a tissue takes that names none of the mesh's volumes.",
    "belt-gap": "A long gap between two electrodes was found, and allowed for.",
    "width-over-depth": "A chest's width over its depth, with its standard deviation.",
    "mirror-image": "The volume is the same above and below the one ring.",
    "uncalibrated": "The voltages' scale is unknown, so the image is relative.",
    "complex-voltages": "Which part of the complex voltages is imaged.",
    "frames-averaged": "The image is that of the mean of several frames.",
    "column-taken": "Which of a table's columns or rows gave the voltages.",
    "gains": "The reference frame showed unequal gains, which were allowed for.",
    "informed-prior": "The prior was given a guess, which shows where the voltages say little.",
    "own-priors": "Which of the priors were the user's own.",
    "contrast-at-least": "A target may be a perfect insulator or conductor.",
    "height-unknown": "One ring cannot tell a target's height.",
    "target-bends-outline": "The outline's band is wide since a strong target may have bent it.",
    "not-listed": "The image shows something faint that the list of targets lacks.",
    "phase-constant": "The phase is known up to a constant, so the background is shown at zero.",
    "phase-reference": "The reference frame fixed the device's delay.",
    "phase-flat": "Nothing in the phase stands out from its error bars.",
    "no-phase": "The voltages have no imaginary part, so no phase is estimated.",
    "baseline-shortened": "The baseline ends early, before one electrode's voltages jump.",
    "reference-not-baseline": "A series shows the change since its baseline, and not since "
    "`data.reference`.",
    "series-noise": "The noise that was used for the images of change.",
    "electrode-lapse": "An electrode was left out for a while, and taken back.",
    "breaths": "The number of breaths, their rate and their shares.",
    "no-breaths": "Why no breaths were found.",
    "pulse": "The heart rate.",
    "events": "Sighs, manoeuvres and other changes that were not counted as breaths.",
    "heart-right": "The heart beats on the right, so the picture may be mirrored.",
}
