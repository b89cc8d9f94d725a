"""Recordings that were low-pass filtered, and so are sampled faster than they vary."""

import numpy as np

from adaptedgeom._arrays import Array

#: The top of the spectrum starts at this fraction of the Nyquist frequency, beyond usual cutoffs.
_TOP_BAND = 0.9
#: Differences with less than this of their mean power at the top are smooth. Those of any AR(1)
#: process have at least 1, and a moving average with the coefficient 0.8 leaves about 0.07.
_EMPTY = 0.02
#: Fewer frequencies than this, which takes 80 values, may all be weak by chance.
_FEWEST_FREQUENCIES = 4
#: The band of a smooth channel ends where its differences have this fraction of their power.
_IN_BAND = 0.9


def oversampling(values: Array) -> int:
    """Return the ``k`` for which every ``k``-th row of ``(T, d)`` fills its spectrum, or 1.

    Differences tell a filter from a slow root, and the taper keeps the ends of the recording from
    leaking into the empty band.
    """
    changes = np.diff(values, axis=0)
    changes = (changes - changes.mean(axis=0)) * np.hanning(len(changes))[:, None]
    sizes = np.abs(changes).max(axis=0)
    power = np.abs(np.fft.rfft(changes[:, sizes > 0] / sizes[sizes > 0], axis=0))[1:] ** 2
    frequencies = 2 * np.fft.rfftfreq(len(changes))[1:]
    top = power[frequencies >= _TOP_BAND]
    if len(top) < _FEWEST_FREQUENCIES or not top.size:
        return 1
    shares = np.cumsum(power, axis=0) / power.sum(axis=0)
    edges = frequencies[np.argmax(shares >= _IN_BAND, axis=0)]
    is_smooth = top.mean(axis=0) < _EMPTY * power.mean(axis=0)
    return int(np.ceil(1 / edges[is_smooth].min(initial=1.0)))
